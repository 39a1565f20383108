"""The built-in readers, one kind of source a file."""

"""The public analyses, each in a file of its name."""

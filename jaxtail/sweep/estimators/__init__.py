"""What a replicate computes, one kind a file."""

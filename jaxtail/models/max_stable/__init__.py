"""Max-stable models, their inversions and their mixture."""

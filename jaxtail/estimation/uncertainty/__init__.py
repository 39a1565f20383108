"""The `Uncertainty` seam: what the model and the margin of a fit could be, and the intervals that follow."""

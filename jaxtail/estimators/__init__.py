"""The `Estimator` seam: each way from a model and data to estimates with their uncertainty, one to a file."""

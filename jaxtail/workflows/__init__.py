"""The high-level calls: validate, enter float64, run the pure core, explain."""

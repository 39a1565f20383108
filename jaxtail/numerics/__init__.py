"""Special functions, quasi-random points, normal probabilities, roots and the optimiser."""

"""Posterior distributions of a model's parameters, by numpyro's NUTS."""

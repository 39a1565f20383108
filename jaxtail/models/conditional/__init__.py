"""Conditional extremes: the rest of a field, given that one site is extreme."""

"""Plots, each a function that draws on a matplotlib Axes."""

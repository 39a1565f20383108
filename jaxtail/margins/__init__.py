"""Transforms of each site's data to the uniform scale."""

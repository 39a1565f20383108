"""Data sets, their seasons, and resampled copies of them."""

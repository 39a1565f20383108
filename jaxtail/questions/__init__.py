"""What can be asked of a fit: joint risks, event sets and backtests."""

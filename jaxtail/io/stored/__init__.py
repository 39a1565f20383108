"""The versioned formats of fits and posteriors."""

"""Joint risk, conditional simulation and scores."""

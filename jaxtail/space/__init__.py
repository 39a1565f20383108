"""Sites, distances and correlation families."""

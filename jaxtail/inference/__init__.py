"""Likelihoods and estimators, as pure functions."""

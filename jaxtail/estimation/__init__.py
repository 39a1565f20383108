"""Searches, standard errors, bootstraps, tests and M-estimators, and the record of a fit."""

"""Dependence in time: models of whole years of rows, on the normal scale."""

"""Margins whose parameters follow formulas in the sites' columns and in time."""

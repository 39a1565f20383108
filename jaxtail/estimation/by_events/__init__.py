"""Fits that work from a record's extreme events, for models with too many parts for a full likelihood."""

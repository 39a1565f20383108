"""Simulation studies: config → cells → compiled batches → stored results → summaries and figures."""

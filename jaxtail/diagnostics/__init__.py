"""Model-free summaries of tail dependence."""

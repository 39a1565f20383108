"""Reading, checking and writing data, sites and fits."""

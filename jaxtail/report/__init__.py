"""The whole analysis of a data set, and the page that hands it on."""

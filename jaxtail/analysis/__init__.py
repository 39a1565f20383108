"""From a request to a `Fit`, whichever estimator is asked for."""

"""A fit set against data: checks, tests of fit, scores and rankings."""

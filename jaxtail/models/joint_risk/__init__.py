"""The chance that at least k sites exceed their levels. `prediction.exceedance` says why each route is needed."""

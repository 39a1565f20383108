"""The censored kernel: integrals of a Gaussian vector seen through one mixing variable."""

"""Uncertainty, from draws of the sampling error that are pushed through the frozen pipeline."""

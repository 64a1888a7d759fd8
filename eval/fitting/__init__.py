"""Fitting scales and weights on word errors."""

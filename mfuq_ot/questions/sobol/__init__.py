"""Sobol' indices from ordinary rows."""

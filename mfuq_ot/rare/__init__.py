"""Guided runs, for rare events and far quantiles."""

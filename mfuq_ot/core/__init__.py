"""The types that every estimator shares."""

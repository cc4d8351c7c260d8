"""The default estimator: a telescoping sum over cross-fitted predictions."""

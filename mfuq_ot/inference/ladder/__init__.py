"""The default estimator: a ladder of cross-fitted predictions of the fine model."""

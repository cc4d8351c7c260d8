"""The whole distribution of the outputs, from the predictions of the default estimator."""

"""Planning for the default estimator: how far along the sequence each model runs."""

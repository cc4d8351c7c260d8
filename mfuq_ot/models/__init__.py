"""Models, input distributions and the ensemble, with adapters for the hosts' objects."""

"""The statistics that a study can be asked for."""

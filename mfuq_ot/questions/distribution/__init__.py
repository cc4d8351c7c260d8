"""The whole distribution of the outputs."""

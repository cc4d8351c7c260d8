"""Allocation: arrays in, a `Plan` out. Nothing here runs a model."""

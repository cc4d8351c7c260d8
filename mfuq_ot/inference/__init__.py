"""Inference: runs in, estimates and error bars out. Nothing here runs a model or keeps state."""

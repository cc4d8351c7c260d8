"""Learners and their cross-fitting: arrays in, a predictor out."""

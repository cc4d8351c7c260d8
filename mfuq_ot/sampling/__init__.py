"""Sampling: the input points of each row, and the stages and batches that rows come in."""

"""Allocation: arrays in, a `Plan` out. Nothing here runs a model.

The constants marked as policies are frozen, since a method asked for by name keeps its numbers.
"""

"""The papers' methods: weighted means over groups of models.

All constants in this package are frozen, since a method that is asked for by name must return the
same numbers for the same seed in every release.
"""

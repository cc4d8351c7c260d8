"""The cone programme over groups of models, and rounding to whole rows."""

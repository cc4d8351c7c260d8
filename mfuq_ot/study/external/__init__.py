"""Runs that happen outside Python: handing them out, and taking them back."""

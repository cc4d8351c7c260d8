"""A search for trusted figures that are wrong, on problems that a seed composes."""

"""A study: its options, its loop, ask and tell, and the ``estimate_`` functions."""

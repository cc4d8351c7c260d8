"""The benchmark of `mf.propagate` on real simulators, which `simulators.py` runs."""

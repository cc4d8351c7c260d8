"""Sobol' indices from ordinary rows: those of the emulator, corrected by the runs."""

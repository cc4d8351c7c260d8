"""Test problems. Those with a formula come with their exact answers."""

from .analytic import Benchmark, ishigami, lognormal, monomials, tunable, turbulent_signals
from .physical import diffusion, free_fall

__all__ = [
    "Benchmark",
    "diffusion",
    "free_fall",
    "ishigami",
    "lognormal",
    "monomials",
    "tunable",
    "turbulent_signals",
]

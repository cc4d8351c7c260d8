"""How far an estimate is from its tolerance."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, divide
from ..allocation.solver.rounding import MAX_ROWS
from ..errors import InputError
from .settings import Target

# Policy: an error within this factor of its tolerance may meet it, whatever plain runs would take.
FAR_FROM_TOLERANCE = 10.0


def allowed_errors(target: Target, error: Array, magnitude: Array, outputs: Array) -> Array:
    """The standard error that meets each goal's tolerance. `outputs` has each goal's output."""
    allowed = np.zeros(magnitude.shape)
    for name, values in target.tolerances.items():
        scale = 1.0 if name == "tolerance" else np.maximum(magnitude, error / 2)
        allowed = np.maximum(allowed, scale * values[outputs if len(values) > 1 else 0])
    return allowed


def tolerance_excess(
    target: Target,
    statistic: str,
    *,
    variance: Array,
    magnitude: Array,
    single_run_variance: Array,
    outputs: Array,
    fine_rows: int,
    is_rationed: bool = False,
) -> Array:
    """Each goal's variance over the square of its tolerance. Refuses one that cannot be met."""
    error = np.sqrt(variance)
    allowed = allowed_errors(target, error, magnitude, outputs)
    if target.budget is None and "tolerance" not in target.tolerances:
        # Give up where 10,000 plain runs could not tell the value from zero either.
        is_sharp = error <= np.sqrt(single_run_variance) / 100
        is_zero = (magnitude < 3 * error) & (is_sharp | (fine_rows >= 10_000))
        if (is_hopeless := (error > allowed) & is_zero).any():
            goal = is_hopeless.argmax()
            raise InputError(
                f"relative_tolerance cannot be met: the {statistic} estimate of "
                f"output {outputs[goal]} is {magnitude[goal]:.2g} with a standard error "
                f"of {error[goal]:.2g}, which cannot be told from zero. Give an absolute "
                "tolerance or a budget."
            )
    if target.budget is None and not is_rationed:
        plain_runs = divide(np.sqrt(single_run_variance), allowed) ** 2
        _refuse_unreachable(error, allowed, magnitude, plain_runs, outputs)
    return divide(error, allowed) ** 2 * (1 - 1e-12)


def _refuse_unreachable(
    error: Array, allowed: Array, magnitude: Array, plain_runs: Array, outputs: Array
) -> None:
    """A study that nothing else ends must not chase a tolerance that it can never meet."""
    is_too_dear = (plain_runs > MAX_ROWS) & (error > FAR_FROM_TOLERANCE * allowed)
    is_too_fine = (allowed < np.spacing(magnitude) / 2) & (error > allowed)
    if (is_unreachable := is_too_dear | is_too_fine).any():
        goal = is_unreachable.argmax()
        reason = f"is finer than the rounding of a value of {magnitude[goal]:.3g}"
        if is_too_dear[goal]:
            reason = f"takes about {plain_runs[goal]:.1g} runs, and counts end at {MAX_ROWS:.1g}"
        raise InputError(
            f"The tolerance cannot be met: for output {outputs[goal]}, a standard error of "
            f"{allowed[goal]:.2g} {reason}. It is {error[goal]:.2g} so far. Loosen the tolerance, "
            "or give a budget as well."
        )

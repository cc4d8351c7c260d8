"""The departures from the textbook estimator, each of which can be switched off.

With none of them, an estimate is the sum of plain averages, and its variance that of independent
rows: equations (2) and (3) of docs/default-estimator.md, which describes each adjustment.
"""

import enum


class Adjustment(enum.Flag):
    """A set of adjustments. ``DEFAULT & ~Adjustment.TAILS`` switches one off."""

    # The predictions, in `predictors` and `make_telescope`.
    TAMED_PREDICTIONS = enum.auto()
    CLIPPED_FREE_ROWS = enum.auto()
    # The average of one level, in `averages`.
    BLOCK_ERRORS = enum.auto()
    BLOCK_WEIGHTS = enum.auto()
    OUTLIER_DEGREES = enum.auto()
    REPEATED_LOOKS = enum.auto()
    # The sum, in this package.
    SEEN_ROWS = enum.auto()
    FITTED_VARIANCE = enum.auto()
    LEARNING_INFLATION = enum.auto()
    FINE_MIXTURE = enum.auto()
    CHEAP_MIXTURE = enum.auto()
    TAILS = enum.auto()
    IMPLIED_RESIDUAL = enum.auto()
    ROUNDING_FLOOR = enum.auto()
    COPY_FLOOR = enum.auto()
    UNSEEN_EVENTS = enum.auto()
    # The distribution, in `questions.distribution`.
    SUPPORT_LIMITS = enum.auto()
    CROWDED_RUNS = enum.auto()
    MISSED_DETAIL = enum.auto()
    STRETCHED_INTERVALS = enum.auto()
    # Sobol' indices, in `questions.sobol`.
    RESIDUAL_GUESS = enum.auto()
    WORST_ROW = enum.auto()


TEXTBOOK = Adjustment(0)
DEFAULT = ~Adjustment.REPEATED_LOOKS  # a study adds that one if it has a tolerance

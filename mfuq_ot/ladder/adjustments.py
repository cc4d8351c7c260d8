"""The departures from the textbook estimator, each of which can be switched off.

With none of them, an estimate is the sum of plain averages, and its variance that of independent
rows: equations (2) and (3) of docs/default-estimator.md, which describes each adjustment.
"""

import enum


class Adjustment(enum.Flag):
    """A set of adjustments. ``DEFAULT & ~Adjustment.SEEN_ROWS`` switches one off."""

    # The average of one level, in `averages`.
    BLOCK_ERRORS = enum.auto()
    BLOCK_WEIGHTS = enum.auto()
    OUTLIER_DEGREES = enum.auto()
    REPEATED_LOOKS = enum.auto()
    # The sum, in `sum` and `floors`.
    SEEN_ROWS = enum.auto()
    LEARNING_INFLATION = enum.auto()
    BORROWED_RESIDUALS = enum.auto()
    FOLD_DISAGREEMENT = enum.auto()
    UNSEEN_ROWS = enum.auto()
    # Sobol' indices, in `questions.sobol`.
    RESIDUAL_GUESS = enum.auto()
    WORST_ROW = enum.auto()


TEXTBOOK = Adjustment(0)
DEFAULT = ~Adjustment.REPEATED_LOOKS  # a study adds that one if it has a tolerance

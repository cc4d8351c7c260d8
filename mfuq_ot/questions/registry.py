"""Every statistic that a study can be asked for."""

from __future__ import annotations

from typing import Any

from .. import _checks
from ..errors import InputTypeError
from ..ladder.question import Question
from ..models.resolved import ResolvedEnsemble
from .distribution.question import DistributionQuestion
from .moments import MeanQuestion, VarianceQuestion
from .probability import ProbabilityQuestion
from .sobol.question import SobolQuestion

QUESTIONS: list[type[Question]] = [
    MeanQuestion,
    VarianceQuestion,
    ProbabilityQuestion,
    SobolQuestion,
    DistributionQuestion,
]


def read_question(name: str, ensemble: ResolvedEnsemble, options: dict[str, Any]) -> Question:
    """Takes every question's own keywords out of `options`."""
    kinds = {kind.name: kind for kind in QUESTIONS}
    asked = kinds[_checks.choice("statistic", name, tuple(kinds))]
    keywords = {key: options.pop(key, default) for key, default in asked.keywords.items()}
    for other in QUESTIONS:
        for key, default in other.keywords.items():
            value = options.pop(key, None)
            if value is not None and str(value) != str(default):
                raise InputTypeError(
                    f"There is no keyword {key!r} for the statistic {name!r}. Leave it out, or "
                    f"estimate the statistic {other.name!r}."
                )
    return asked.read(ensemble, options | keywords)

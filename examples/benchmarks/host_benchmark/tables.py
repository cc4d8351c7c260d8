"""The Markdown tables. `scores` maps each problem to the `Score` of each method."""

import numpy as np

from .methods import HOSTS, OURS
from .scores import leads

INTERVAL_HEADINGS = [
    "coverage",
    "bias / reported error",
    "reported / true error",
    "trusted",
    "trusted and missed",
]
LEGEND = """\
A gain is Monte Carlo's squared error over the method's, at equal cost. The repeats are in brackets.
Over n repeats with normal errors, a gain is uncertain by sqrt(2 / n): 10% for 200, and 26% for 30.
A dagger (†) marks a figure that is limited by its reference, whose error may be more than a tenth
of the squared error. A dash stands for no results. The hosts' best is the largest gain among Monte
Carlo and those of their tools that have results on the problem."""


def markdown(title, headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return f"\n### {title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines)


def number(value):
    if value is None:
        return "-"
    return f"{float(f'{value:.3g}'):,.0f}" if 100 <= value < 1e7 else f"{value:.3g}"


def references_table(references):
    rows = [
        [name, f"{mean:.10g}", f"{variance:.6g}", f"{error / variance**0.5:.1g}", source]
        for name, (mean, variance, error, source) in references.items()
    ]
    headings = ["problem", "mean", "variance", "mean's error / standard deviation", "source"]
    return markdown("References", headings, rows)


def gains_table(scores, budget):
    def cell(score):
        gain = number(score.gain(budget)) + _dagger(score) if score else "-"
        return f"{gain} ({_repeats(score)})" if score or score.failures else gain

    methods = [*HOSTS, *OURS]
    rows = [[name, "1", *(cell(row[method]) for method in methods)] for name, row in scores.items()]
    headings = ["problem", "Monte Carlo", *HOSTS.values(), *OURS]
    return markdown(f"Gain over Monte Carlo at budget {budget:,}", headings, rows)


def method_table(scores, method, budget):
    rows = [
        [
            name + _dagger(row[method]),
            _repeats(row[method]),
            *map(number, leads(row, method, HOSTS, budget)),
            *_interval_cells(row[method]),
            f"{row[method].column('seconds').mean():.2f}",
        ]
        for name, row in scores.items()
        if row[method]
    ]
    headings = ["problem", "repeats", "lead over hosts' best", "lead over mlblue"]
    headings += [*INTERVAL_HEADINGS, "seconds, models included"]
    return markdown(f"`{method}` at budget {budget:,}", headings, rows)


def tolerance_table(scores, method):
    rows = [
        [
            name + _dagger(score),
            _repeats(score),
            number(np.median(score.column("tolerance"))),
            f"{np.mean(score.column('standard_error') <= score.column('tolerance')):.1%}",
            number(np.median(score.column("cost"))),
            *_interval_cells(score),
        ]
        for name, row in scores.items()
        if (score := row[method])
    ]
    headings = ["problem", "repeats", "tolerance", "reached", "median cost", *INTERVAL_HEADINGS]
    return markdown(f"`{method}` stopped by a tolerance", headings, rows)


def _interval_cells(score):
    return [
        f"{score.coverage:.1%}",
        f"{score.relative_bias:.2f}",
        f"{score.reported_over_true:.2f}",
        f"{score.trusted:.1%}",
        f"{score.trusted_and_missed:.1%}",
    ]


def _dagger(score):
    return " †" if score.limited_by_reference else ""


def _repeats(score):
    return f"{len(score)}, and {score.failures} failed" if score.failures else str(len(score))

"""The Markdown tables. Each takes a list of `Case`."""

import collections

import numpy as np
from host_benchmark.tables import markdown, number

from . import catalogue, references, scores
from .report_statistics import STATISTICS

TAILS = [STATISTICS.index("5%"), STATISTICS.index("95%")]
SHARE_HEADINGS = ["finite tails", "trusted", "coverage", "trusted coverage"]
NOTICEABLE_REFERENCE_ERROR = 1 / 3  # of a method's error, which is a tenth of its square


def report(cases):
    """Every table for which the cases have results."""
    scored = [case for case in cases if "propagate" in case.results]
    contested = [case for case in scored if case.baselines]
    parts = [
        (score_table, scored),
        (lead_summary, contested),
        (interval_summary, scored),
        (lead_table, contested),
        (interval_table, scored),
        (error_table, cases),
        (failure_table, [case for case in cases if _failures(case)]),
    ]
    return "\n".join(table(chosen) for table, chosen in parts if chosen)


def score_table(cases):
    budgets = _by_budget(cases)
    rows = []
    for problem, of_problem in _by_problem(cases).items():
        parts = [[case for case in of_problem if case.budget == budget] for budget in budgets]
        rows.append([problem, *(_score(part) if part else "-" for part in parts)])
        rows[-1].append(_score(of_problem))
    rows.append(["all", *map(_score, budgets.values()), f"**{_score(cases)}**"])
    headings = ["problem", *(f"budget {budget}" for budget in budgets), "all"]
    return markdown("Interval score, in deviations (less is better)", headings, rows)


def lead_summary(cases):
    rows = []
    for budget, chosen in _by_budget(cases).items():
        leads = np.array([case.leads for case in chosen])
        least = [_least(chosen, part) for part in (scores.geometric_mean(leads, 1), leads[:, 0])]
        rows.append([str(budget), number(np.median(leads)), *least])
    headings = ["budget", "median", "least geometric mean of a problem", "least lead of a mean"]
    return markdown("Lead in squared error over the best baseline", headings, rows)


def interval_summary(cases):
    rows = []
    for budget, chosen in _by_budget(cases).items():
        repeats = [case.repeats() for case in chosen]
        ratios = np.median([studies.half_width / studies.error for studies in repeats], axis=0)
        coverages = [scores.trusted_coverage([studies]) for studies in repeats]
        least = _least(chosen, coverages, _percent)
        rows.append([str(budget), *map(number, ratios), *_shares(repeats), least])
    headings = ["budget", *STATISTICS, *SHARE_HEADINGS, "least trusted coverage"]
    title = "Half width over true error on the median problem, and pooled shares"
    return markdown(title, headings, rows)


def lead_table(cases):
    rows = []
    for case in cases:
        errors = {method: repeats.error for method, repeats in case.baselines.items()}
        best = np.array(list(errors))[np.argmin(list(errors.values()), axis=0)]
        noticeable = NOTICEABLE_REFERENCE_ERROR * case.repeats().error * case.reference.deviation
        marks = np.where(case.reference.errors > noticeable, " †", "")
        cells = [
            f"{number(lead)} {method[0]}{mark}"
            for lead, method, mark in zip(case.leads, best, marks)
        ]
        rows.append([*_name(case), *cells, number(scores.geometric_mean(case.leads))])
    table = markdown("Leads by problem", ["problem", "budget", *STATISTICS, "geometric mean"], rows)
    return (
        f"{table}\n\nThe letter is the best baseline's initial. A dagger (†) marks a lead where"
        " the reference's standard error is more than a third of the error of `propagate`."
    )


def interval_table(cases):
    rows = []
    for case in cases:
        repeats = case.repeats()
        ratios = map(number, repeats.half_width / repeats.error)
        explained = f"{np.max(case.reference.correlations**2):.1%}"
        rows.append([*_name(case), *ratios, *_shares([repeats]), explained])
    headings = ["problem", "budget", *STATISTICS, *SHARE_HEADINGS, "a cheap model explains"]
    return markdown("Half width over true error, and shares, by problem", headings, rows)


def error_table(cases):
    rows = []
    for case in cases:
        methods = {"propagate": case.repeats()} if case.successes("propagate") else {}
        for method, repeats in (methods | case.baselines).items():
            results = case.successes(method)
            runs = np.median([result["runs"] for result in results], axis=0)
            seconds = np.mean([result["seconds"] for result in results])
            cells = [*map(number, 100 * repeats.error), " / ".join(f"{count:g}" for count in runs)]
            rows.append([*_name(case), method, str(len(repeats.errors)), *cells, f"{seconds:.2f}"])
    headings = ["problem", "budget", "method", "seeds", *STATISTICS, "median runs", "seconds"]
    return markdown("Root mean squared error, in % of the deviation", headings, rows)


def failure_table(cases):
    rows = [
        [*_name(case), method, ", ".join(map(str, messages)), _cell(next(iter(messages.values())))]
        for case in cases
        for method, messages in _failures(case).items()
    ]
    return markdown("Failed studies", ["problem", "budget", "method", "seeds", "first error"], rows)


def comparison(cases, other_cases, label, other_label):
    """Two labels, on the cases that both have and the seeds that all of those have."""
    ours, theirs = (
        {(case.problem, case.budget): case for case in side if "propagate" in case.results}
        for side in (cases, other_cases)
    )
    shared = [case for key, case in ours.items() if key in theirs]
    stored_seeds = [
        set(side[case.problem, case.budget].results["propagate"])
        for side in (ours, theirs)
        for case in shared
    ]
    seeds = sorted(set.intersection(*stored_seeds)) if shared else []
    if not seeds:
        return f"\n`{label}` and `{other_label}` have no seed in common on all of these problems."
    parts = {f"budget {budget}": part for budget, part in _by_budget(shared).items()}
    rows = []
    for name, part in {**_by_problem(shared), **parts, "**all**": shared}.items():
        new = [case.repeats(seeds) for case in part]
        old = [theirs[case.problem, case.budget].repeats(seeds) for case in part]
        difference, standard_error = scores.log_score_difference(new, old)
        growth = np.array([after.error / before.error for after, before in zip(new, old)])
        figures = scores.score(new), scores.score(old), scores.geometric_mean(growth), growth.max()
        cells = [number(figure) for figure in figures]
        spread = f" ± {standard_error:.3f}" if len(seeds) > 1 else ""
        rows.append([name, *cells[:2], f"{difference:+z.3f}{spread}", *cells[2:]])
    headings = ["", label, other_label, "difference of log scores", "ratio of errors", "greatest"]
    title = f"`{label}` against `{other_label}` (negative is better; seeds: {len(seeds)})"
    return markdown(title, headings, rows)


def problem_table(names, folder):
    """It takes names, and runs nothing."""
    rows = []
    for name in names:
        problem, reference = catalogue.load(name, folder), references.stored(name)
        costs = ", ".join(f"{cost:.2g}" for cost in problem.costs[1:])
        correlations = ", ".join(f"{value:.4f}" for value in reference.correlations)
        errors = 100 * reference.errors / reference.deviation
        cells = ["-" if np.isnan(error) else f"{error:.3f}" for error in errors]
        rows.append([name, str(problem.dimension), costs, correlations, *cells])
    headings = ["problem", "inputs", "cheap models' costs", "their correlations", *STATISTICS]
    title = "The problems, and their references' standard errors in % of the deviation"
    return markdown(title, headings, rows)


def _by_budget(cases):
    budgets = sorted({case.budget for case in cases})
    return {budget: [case for case in cases if case.budget == budget] for budget in budgets}


def _by_problem(cases):
    groups = collections.defaultdict(list)
    for case in cases:
        groups[case.problem].append(case)
    return groups


def _failures(case):
    messages = {
        method: {seed: result["error"] for seed, result in by_seed.items() if "error" in result}
        for method, by_seed in case.results.items()
    }
    return {method: by_seed for method, by_seed in messages.items() if by_seed}


def _shares(repeats):
    shares = [
        np.concatenate([studies.is_finite[:, TAILS] for studies in repeats]).mean(),
        np.concatenate([studies.trusted for studies in repeats]).mean(),
        np.concatenate([studies.covers for studies in repeats]).mean(),
        scores.trusted_coverage(repeats),
    ]
    return map(_percent, shares)


def _least(cases, figures, show=number):
    if np.isnan(figures).all():
        return "-"
    position = np.nanargmin(figures)
    return f"{show(figures[position])} ({cases[position].problem})"


def _score(cases):
    return f"{scores.score([case.repeats() for case in cases]):.4f}"


def _name(case):
    return case.problem, str(case.budget)


def _percent(share):
    return "-" if np.isnan(share) else f"{share:.1%}"


def _cell(message):
    return message.splitlines()[0].replace("|", "/")

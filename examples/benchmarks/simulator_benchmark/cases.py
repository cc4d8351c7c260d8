"""What an archive holds on each problem and budget, ready for the tables."""

import itertools
from dataclasses import dataclass

from . import references, scores


@dataclass(frozen=True)
class Case:
    """`results` maps each method that has any to its raw results by seed."""

    problem: str
    budget: int
    reference: references.Reference
    results: dict[str, dict[int, dict]]

    def repeats(self, seeds=None):
        """The studies of `propagate`, its failures included."""
        by_seed = self.results["propagate"]
        chosen = [by_seed[seed] for seed in seeds or by_seed]
        return scores.Repeats.from_results(chosen, self.reference.values)

    def successes(self, method):
        return [result for result in self.results.get(method, {}).values() if "value" in result]

    @property
    def baselines(self):
        """Their failures are left out, which is in their favour."""
        return {
            method: scores.Repeats.from_results(self.successes(method), self.reference.values)
            for method in self.results
            if method != "propagate" and self.successes(method)
        }

    @property
    def leads(self):
        return scores.leads(self.repeats(), self.baselines.values())


def read_cases(archive, methods, problems, budgets, seeds):
    cases = []
    for problem, budget in itertools.product(problems, budgets):
        results = {method: archive.read(method, problem, budget, seeds) for method in methods}
        results = {method: by_seed for method, by_seed in results.items() if by_seed}
        if results:
            cases.append(Case(problem, budget, references.stored(problem), results))
    return cases

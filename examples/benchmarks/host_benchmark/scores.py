"""How the repeats of one method on one problem compare with the reference."""

from dataclasses import dataclass

import numpy as np

from .problem import Reference


@dataclass(frozen=True)
class Score:
    """`results` are the repeats that gave a value, and `failures` counts the others."""

    results: list[dict]
    failures: int
    reference: Reference

    @classmethod
    def of(cls, results, reference):
        finished = [result for result in results if "value" in result]
        return cls(finished, len(results) - len(finished), reference)

    def __len__(self):
        return len(self.results)

    def column(self, key):
        return np.array([result[key] for result in self.results])

    @property
    def errors(self):
        return self.column("value") - self.reference.mean

    @property
    def true_error(self):
        """The root mean squared error."""
        return np.sqrt(np.mean(self.errors**2))

    @property
    def reported_error(self):
        """The root mean square of the reported standard errors."""
        return np.sqrt(np.mean(self.column("standard_error") ** 2))

    @property
    def limited_by_reference(self):
        """Whether the reference's error may be more than a tenth of the squared error."""
        return self.reference.error**2 > 0.1 * self.true_error**2

    def gain(self, budget):
        """Monte Carlo's squared error, which is the variance over the budget, over this one."""
        return self.reference.variance / budget / self.true_error**2

    @property
    def covered(self):
        low, high = self.column("interval").T
        return (low <= self.reference.mean) & (self.reference.mean <= high)

    @property
    def coverage(self):
        return self.covered.mean()

    @property
    def relative_bias(self):
        return abs(self.errors.mean()) / self.reported_error

    @property
    def reported_over_true(self):
        return self.reported_error / self.true_error

    @property
    def trusted(self):
        return self.column("trusted").mean()

    @property
    def trusted_and_missed(self):
        return np.mean(self.column("trusted") & ~self.covered)


def hosts_best(scores, hosts, budget):
    """The largest gain among Monte Carlo and those `hosts` that have results, or else None."""
    gains = [scores[host].gain(budget) for host in hosts if scores[host]]
    return max(1.0, *gains) if gains else None


def leads(scores, method, hosts, budget):
    """The gain of `method` over the hosts' best and over mlblue's; None where one is missing."""
    gain, best = scores[method].gain(budget), hosts_best(scores, hosts, budget)
    mlblue = scores["mlblue"].gain(budget) if scores["mlblue"] else None
    return tuple(None if other is None else gain / other for other in (best, mlblue))

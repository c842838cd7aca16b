"""The poly-Weibull likelihood, in coordinates that do not depend on the unit of time.

A point x is (mu_1, ..., mu_m, log beta_1, ..., log beta_m), where mu_j is the sum of
(t / theta_j)^beta_j over all units: the number of failures that risk j should cause. With
p_ij = beta_j t_i^beta_j / sum t^beta_j, the log-likelihood is

    sum_i log(sum_j mu_j p_ij) - sum_j mu_j - sum_i log t_i,

with i over the failures. It is concave in mu, and a risk that the data do not need has mu at 0.

A failure within an interval (l, u] is among the units at l. Its p_ij is (u^beta_j - l^beta_j) / sum
t^beta_j, and with D = sum_j mu_j p_ij it adds log(1 - exp(-D)) in place of log D - log t_i.
"""

from dataclasses import dataclass

import numpy as np

from simstudy.contract import Floats, Ints

from .sample import Sample


@dataclass(frozen=True)
class Point:
    """One value of x for each row of a sample; ``x`` has shape (R, 2m).

    For `evaluate` alone, the points may belong to any ``rows``.
    """

    sample: Sample
    x: Floats
    rows: Ints | None = None

    @property
    def expected(self) -> Floats:
        """mu; shape (R, m)."""
        return self.x[:, : self.x.shape[1] // 2]

    @property
    def shape(self) -> Floats:
        """beta; shape (R, m)."""
        return np.exp(self.x[:, self.x.shape[1] // 2 :])

    def evaluate(self) -> tuple[Floats, Floats, Floats]:
        """Return the log-likelihood without its last sum, (R,), with its gradient and Hessian."""
        from .terms import evaluate

        rows = np.arange(len(self.x)) if self.rows is None else self.rows
        return evaluate(self.sample.arrays, rows, np.ascontiguousarray(self.x))

    def log_likelihood(self) -> Floats:
        """Return the log-likelihood; shape (R,)."""
        sample = self.sample
        log_times = sample.log_failure + sample.latest[:, None]
        exact = True if sample.width is None else sample.width == 0
        return self.evaluate()[0] - sample.over_failures(log_times * exact)

    def log_scales(self) -> tuple[Floats, Floats]:
        """Return log theta (R, m) and its gradients (R, m, 2m)."""
        log_total, centre = self._time_moments()
        relative = (log_total - np.log(self.expected)) / self.shape
        by_mu, by_shape = -1 / (self.expected * self.shape), centre - relative
        identity = np.eye(relative.shape[1])
        gradients = np.concatenate([by[:, :, None] * identity for by in (by_mu, by_shape)], axis=2)
        return relative + self.sample.latest[:, None], gradients

    def log_cumulative_hazard(self, times: Floats) -> tuple[Floats, Floats]:
        """Return log(-log reliability) at the times, (R, T), and its gradients, (R, T, 2m)."""
        log_total, centre = (moment[:, None, :] for moment in self._time_moments())
        mu, shape = self.expected[:, None, :], self.shape[:, None, :]
        log_time = (np.log(times) - self.sample.latest[:, None])[:, :, None]
        parts = np.log(mu) + shape * log_time - log_total
        total = np.logaddexp.reduce(parts, axis=2)
        share = np.exp(parts - total[:, :, None])
        gradients = np.concatenate([share / mu, share * shape * (log_time - centre)], axis=2)
        return total, np.where(np.isnan(gradients), 0, gradients)  # absent risks, and time 0

    def _time_moments(self) -> tuple[Floats, Floats]:
        """log sum t^beta, and the mean of log t under the weights t^beta."""
        powers, log_time = self.sample.powers(self.shape), self.sample.log_time[:, None, :]
        total = powers.sum(axis=2)
        return np.log(total), np.sum(powers * log_time, axis=2) / total

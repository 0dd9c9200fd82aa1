"""TINAR: the difference of two independent Poisson INAR(1) processes."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from countar.numerics.arrays import Array, Numeric, chunks, column, log_sum_exp
from countar.numerics.pmf_table import PmfTable
from countar.processes.dynamics import Paths
from countar.processes.hidden.difference_chain import DifferenceChain, typical_minimum
from countar.processes.hidden.filtering import Chain, Effort, HiddenDynamics, forward
from countar.processes.markov.combined import poisson_inar
from countar.processes.sample import Sample
from countar.processes.schedule import Schedule, unchanging
from countar.processes.stationary import StationaryDynamics


class DifferenceDynamics(HiddenDynamics):
    is_signed = True

    def __init__(self, alpha: Numeric, beta: Numeric, mu: Numeric, nu: Numeric) -> None:
        self.rates, self.arrivals = (alpha, beta), (mu, nu)
        self.x, self.y = poisson_inar(alpha, mu), poisson_inar(beta, nu)

    @property
    def mean(self) -> Numeric:
        return self.x.mean - self.y.mean

    @property
    def var(self) -> Numeric:
        return self.x.var + self.y.var

    def acf(self, nlags: int) -> Array:
        alpha, beta = self.rates
        lags = column(nlags + 1)
        return (self.x.var * alpha**lags + self.y.var * beta**lags) / self.var

    def pgf(self, points: Sequence[Array]) -> Array:
        return self.x.pgf(points) * self.y.pgf([1 / u for u in points])

    def marginal(self) -> PmfTable:
        plus, minus = self.x.law.table, self.y.law.table
        return PmfTable(np.convolve(plus, minus[::-1])[None], 1 - len(minus))

    def _given_difference(self, z: Array) -> tuple[Array, Array]:
        """Return log P(Z = z) and E[min(X, Y) given Z = z].

        These are the series of the Bessel functions, summed around their largest term: the
        functions themselves overflow or underflow for large means and orders.
        """
        centre, sd = typical_minimum(self.x.mean, self.y.mean, z)
        width = int(24 * sd.max()) + 40
        log_total, expected = np.empty((2, len(z)))
        for part in chunks(len(z), width):
            m = np.maximum(centre[part].astype(int) - width // 2, 0) + column(width)
            plus, minus = m + np.maximum(z[part], 0), m + np.maximum(-z[part], 0)
            logs = self.x.law.logpmf(plus) + self.y.law.logpmf(minus)
            log_total[part] = log_sum_exp(logs)
            expected[part] = (m * np.exp(logs - log_total[part])).sum(axis=0)
        return log_total, expected

    def pmf(self, k: Array) -> Array:
        return np.exp(self._given_difference(k)[0])

    def chance_of_zero(self) -> Numeric:
        return self.pmf(np.zeros(1, dtype=int))

    def chance_of_staying_zero(self) -> float:
        _, logs, _ = forward(unchanging(self), Sample.of(np.zeros(2)), whole_laws=False)
        return float(np.exp(logs[1, 0]))

    def pointwise(self, kind: str, sample: Sample) -> dict[str, Array]:
        distinct, index = np.unique(sample.values, return_inverse=True)
        minimum = np.where(sample.observed, self._given_difference(distinct)[1][index], np.nan)
        parts = [minimum + np.maximum(sign * sample.values, 0) for sign in (1, -1)]
        if kind == "pointwise_predicted":
            moves = zip(parts, self.rates, self.arrivals, strict=True)
            parts = [np.append(np.nan, rate * part[:-1] + added) for part, rate, added in moves]
        return dict(zip("xy", parts, strict=True))

    @property
    def components(self) -> dict[str, StationaryDynamics]:
        return {"x": self.x, "y": self.y}

    def chain(self, schedule: Schedule[Self], sample: Sample, effort: Effort) -> Chain:
        return DifferenceChain(self, sample, effort)

    def simulate_under(
        self, schedule: Schedule[Self], length: int, repetitions: int, rng: np.random.Generator
    ) -> Paths:
        hidden = {
            name: part.simulate(length, repetitions, rng).observed
            for name, part in self.components.items()
        }
        return Paths(hidden["x"] - hidden["y"], hidden)

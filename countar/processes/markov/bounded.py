"""Counts of the places that are taken, out of a fixed number."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from countar.distributions.combinations import SumLaw
from countar.distributions.laws import BetaBinomialLaw, BinomialLaw, GeometricLaw, Law
from countar.numerics.arrays import Array, Numeric, column
from countar.numerics.pmf_table import PmfTable
from countar.numerics.tables import convolve_all, trim
from countar.processes.markov.base import MarkovDynamics
from countar.processes.markov.kernel import Branch, Kernel
from countar.thinning.base import Thinning


@dataclass(eq=False)
class Turnover(Thinning):
    """Of `size` places, a taken one `stays` so and a free one `fills` with these chances.

    With a `dependence`, each of the two chances is drawn afresh from a beta law.
    """

    size: int
    stays: Numeric
    fills: Numeric
    dependence: Numeric | None

    def __post_init__(self) -> None:
        self.alpha = self.stays - self.fills

    @property
    def products(self) -> None:
        return None

    def _part(self, trials: Numeric, chance: Numeric) -> Law:
        if self.dependence is None:
            return BinomialLaw(trials, chance)
        return BetaBinomialLaw(trials, chance, self.dependence)

    def given(self, x: Numeric) -> SumLaw:
        taken = np.minimum(x, self.size)  # tables may have rows that the process never reaches
        return SumLaw([self._part(taken, self.stays), self._part(self.size - taken, self.fills)])

    @cached_property
    def matrix(self) -> Array:
        """The transition matrix at one parameter vector, to about 1e-16."""
        parts = self.given(column(self.size + 1)).laws
        return convolve_all([each.pmf_below(self.size + 1)[:, 0] for each in parts])[
            :, : self.size + 1
        ]

    def _push_large(self, pmf: Array) -> Array:
        return np.asarray(pmf[: self.size + 1] @ self.matrix[: len(pmf)])


class BoundedDynamics(MarkovDynamics):
    """Each place is taken with the chance `pi`, and the count has the autocorrelation rho^lag."""

    def __init__(self, size: int, pi: Numeric, rho: Numeric, dependence: Numeric | None) -> None:
        fills, self._pi = pi * (1 - rho), pi
        self._turnover = Turnover(
            size, np.clip(fills + rho, 0, 1), np.clip(fills, 0, 1), dependence
        )
        super().__init__(Kernel((1,), [Branch(1.0, [(1, self._turnover)])], GeometricLaw(0.0)))
        self._is_binomial = dependence is None
        self.closed_pgf_order = np.inf if self._is_binomial else 0

    @property
    def mean(self) -> Numeric:
        return self._turnover.size * self._pi

    @property
    def var(self) -> Numeric:
        each = self._turnover
        dependence = 0.0 if each.dependence is None else each.dependence
        kept, filled = (chance * (1 - chance) for chance in (each.stays, each.fills))
        noise = sum(
            unit * count * (1 + dependence * (count - 1))
            for unit, count in ((kept, self.mean), (filled, each.size - self.mean))
        )
        return noise / (1 - each.alpha**2 - dependence * (kept + filled))

    @cached_property
    def _marginal_pmf(self) -> Array:
        size = self._turnover.size + 1
        if self._is_binomial:
            return trim(BinomialLaw(size - 1, self._pi).pmf(np.arange(size)))
        # The balance equations have one to spare, which gives way to the total of 1.
        balance = self._turnover.matrix.T - np.eye(size)
        balance[0] = 1
        return trim(np.maximum(np.linalg.solve(balance, np.eye(size)[0]), 0.0))

    def marginal(self) -> PmfTable:
        return PmfTable(self._marginal_pmf[None])

    def chance_of_staying_zero(self) -> float:
        return float(self._turnover.rows(np.zeros(1, dtype=int), 1).item())

    def pgf(self, points: Sequence[Array]) -> Array:
        each = self._turnover
        if not self._is_binomial:
            return self.stationary_windows.pgf(self.kernel, points)
        # The places are independent chains with two states.
        free, taken = 1 - self._pi, self._pi * points[0]
        for point in points[1:]:
            now = free * each.fills + taken * each.stays
            free, taken = free + taken - now, now * point
        return np.asarray((free + taken) ** each.size)

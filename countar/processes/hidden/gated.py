"""Processes whose innovations pass a gate: NIINAR, INSB and INSB's hidden series.

All three are views of one chain. The survivors X[t] = alpha ∘ W[t − 1] and the innovation e[t]
make the pool W[t] = X[t] + g[t] e[t]. The next gate g[t + 1] is 1{e[t] >= c}, or a coin.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from countar.distributions.laws import Law
from countar.exceptions import LimitError
from countar.numerics.arrays import Array, Numeric, chunks, column
from countar.numerics.tables import draw_from, first_width, invert_pgf, shift_matrix
from countar.processes.dynamics import Paths, as_paths, step_by_step
from countar.processes.hidden.filtering import Chain, Effort, HiddenDynamics
from countar.processes.hidden.gated_chain import GatedChain, Gates
from countar.processes.sample import Sample
from countar.processes.schedule import Schedule
from countar.processes.stationary import StationaryDynamics
from countar.thinning.branching import BinomialThinning

_MAX_PGF_WORK = 50_000_000
# Each is at most an eighth of the one before.
_TAYLOR_TERMS = 18


class View(NamedTuple):
    """The series is X + load · e, with one load for a closed gate and one for an open gate."""

    closed: int
    open: int
    latent: tuple[str, ...]


POOL = View(0, 1, ("innovation", "indicator"))
SUM = View(1, 1, ("x", "innovation", "indicator"))
SURVIVORS = View(0, 0, ())


@dataclass(frozen=True, eq=False)
class GatedDynamics(HiddenDynamics):
    """The gate is a coin with probability `coin`, or else has the threshold `c`."""

    view: View
    alpha: Numeric
    innovation: Law
    coin: Numeric | None = None
    c: int = 0

    @cached_property
    def _below_threshold(self) -> Array:
        return self.innovation.pmf_below(self.c)

    @cached_property
    def chance_open(self) -> Numeric:
        if self.coin is not None:
            return self.coin
        chance = 1 - self._below_threshold.sum(axis=-1)
        if chance.min() < 1e-5:  # the subtraction has lost its digits
            tail = self.innovation.pmf_below(8 * self.c + 64)[..., self.c :].sum(axis=-1)
            chance = np.where(chance < 1e-5, tail, chance)
        return chance

    @cached_property
    def chance_closed(self) -> Numeric:
        return 1 - self.coin if self.coin is not None else self._below_threshold.sum(axis=-1)

    def split(self, pmf: Array) -> Array:
        """Split the innovation's pmf by the gate that follows it, on a new axis before the last."""
        opens = np.arange(pmf.shape[-1]) >= self.c
        chance = opens if self.coin is None else np.asarray(self.coin)[..., None]
        return np.stack([pmf * (1 - chance), pmf * chance], axis=-2)

    def _split_pgf(self, s: Numeric) -> tuple[Numeric, Numeric]:
        whole = self.innovation.pgf(s)
        if self.coin is not None:
            return (1 - self.coin) * whole, self.coin * whole
        closing = np.polynomial.polynomial.polyval(s, self._below_threshold.T, tensor=False)
        return closing, whole - closing

    @cached_property
    def _gate_covariance(self) -> Numeric:
        """Cov(e[t], g[t + 1])."""
        if self.coin is not None:
            return 0.0
        return self.chance_closed * self.innovation.mean - self._below_threshold @ np.arange(self.c)

    @cached_property
    def _moments(self) -> tuple[Numeric, Numeric, Numeric, Numeric]:
        """The mean, the variance, and the covariances with the pool and with the next gate."""
        alpha, m, mu = self.alpha, self.chance_open, self.innovation.mean
        square = self.innovation.var + mu**2
        extra = self.view.open - self.view.closed
        load = self.view.closed + extra * m
        pool_mean = m * mu / (1 - alpha)
        tie = mu * alpha * m * self._gate_covariance  # Cov(X[t], g[t] e[t])
        thinning_noise = alpha * (1 - alpha) * pool_mean
        pool_var = (thinning_noise + m * square - (m * mu) ** 2 + 2 * tie) / (1 - alpha**2)
        survivors_var = alpha**2 * pool_var + thinning_noise
        var = survivors_var + load * square - (load * mu) ** 2 + 2 * extra * tie
        with_pool = survivors_var + (1 + extra) * tie + m * (self.view.open * square - load * mu**2)
        return alpha * pool_mean + load * mu, var, with_pool, load * self._gate_covariance

    @property
    def mean(self) -> Numeric:
        return self._moments[0]

    @property
    def var(self) -> Numeric:
        return self._moments[1]

    def acf(self, nlags: int) -> Array:
        _, var, with_pool, with_gate = self._moments
        carried = self.innovation.mean * with_gate
        first = self.alpha * with_pool + (self.view.open - self.view.closed) * carried
        later = [self.alpha**k * (self.alpha * with_pool + carried) for k in range(1, nlags)]
        covariances = np.broadcast_arrays(np.atleast_1d(var), first, *later)
        return np.array(covariances[: nlags + 1]) / var

    def state_pgf(self, s: Array) -> tuple[Array, Array]:
        """Return E[s^X; gate closed] and E[s^X; gate open] under the stationary law."""
        law, alpha = self.innovation, self.alpha
        pool_mean = self.chance_open * law.mean / (1 - alpha)
        scale = 2 * np.max(
            1 + pool_mean + law.mean + np.sqrt(law.var) + law.var / (law.mean + 1e-300)
        )

        def steps_until(distance: float) -> int:
            """How many thinnings bring the point −1 within `distance`/scale of 1."""
            count = np.log(distance / (2 * scale)) / np.log(max(np.max(alpha), 1e-3)) + 1
            if not count * s.size * np.size(pool_mean) < _MAX_PGF_WORK:
                raise LimitError(
                    "The process is too near a unit root for its stationary law to be found."
                )
            return int(count)

        def from_the_start(t: Array) -> tuple[Array, Array]:
            oldest = np.exp(-pool_mean * alpha ** (all_steps + 1) * t)  # to first order
            return self._aged(t, all_steps, self.chance_closed * oldest, self.chance_open * oldest)

        all_steps, recent = steps_until(2e-8), steps_until(0.25)
        if len(s) < 4 * _TAYLOR_TERMS or abs(1 - s).max() > 2:
            return from_the_start(1 - s)
        # What is older than the recent steps is this same function near 1, where a few terms of
        # its Taylor series do for all points.
        radius, shrunk = 0.25 / scale, alpha**recent * (1 - s)
        around = radius * np.exp(2j * np.pi * column(_TAYLOR_TERMS) / _TAYLOR_TERMS)
        series = fft.fft(np.stack(from_the_start(around), axis=1), axis=0).real / _TAYLOR_TERMS
        older = np.polynomial.polynomial.polyval(shrunk / radius, series[:, :, None], tensor=False)
        return self._aged(1 - s, recent, *older)

    def _aged(self, t: Array, steps: int, closed: Array, opened: Array) -> tuple[Array, Array]:
        """Carry the PGFs at 1 − t through `steps` steps, from their values at its image."""
        ages = np.arange(steps, 0, -1).reshape(-1, 1, 1)
        for part in chunks(steps, 8.0 * closed.size):
            points = 1 - self.alpha ** ages[part] * t
            if self.coin is not None:  # the gates are independent, so each step is one factor
                factor = (1 - self.coin + self.coin * self.innovation.pgf(points)).prod(axis=0)
                closed, opened = closed * factor, opened * factor
                continue
            entries = (self.chance_closed, self.chance_open, *self._split_pgf(points))
            a, b, c, d = _matrix_product(np.broadcast_arrays(*entries))
            closed, opened = closed * a + opened * c, closed * b + opened * d
        return closed, opened

    def pgf(self, points: Sequence[Array]) -> Array:
        on_pool: list[Numeric] = [1.0]
        for u in points[:0:-1]:
            on_pool.insert(0, 1 - self.alpha * (1 - u * on_pool[0]))
        closed, opened = self.state_pgf(points[0] * on_pool[0])
        for u, w in zip(points, on_pool, strict=True):
            closed, opened = self.through_step(closed, opened, u, w)
        return closed + opened

    def through_step(
        self, closed: Array, opened: Array, u: Array, w: Numeric
    ) -> tuple[Array, Array]:
        """Carry PGFs by gate past an innovation; a unit counts `u` if seen, and `w` if let in."""
        a, b = self._split_pgf(u**self.view.closed)
        c, d = self._split_pgf(u**self.view.open * w)
        return closed * a + opened * c, closed * b + opened * d

    @cached_property
    def state_pmf(self) -> Array:
        """The stationary P(gate, X), with axes (batch, gate, X)."""
        survivors = replace(self, view=SURVIVORS)

        def pgfs(s: Array) -> Array:
            closed, opened = self.state_pgf(s[:, None])
            return np.concatenate([closed.T, opened.T])

        pmf = invert_pgf(pgfs, first_width(survivors.mean, survivors.var))
        return pmf.reshape(2, -1, pmf.shape[-1]).swapaxes(0, 1)

    def transition_matrix(self, size: int) -> Array:
        if self.view != SURVIVORS or self.coin is None:
            return super().transition_matrix(size)
        added = self.coin * np.append(self.innovation.table, np.zeros(size))
        added[0] += 1 - self.coin
        thinned = BinomialThinning(self.alpha).rows(np.arange(len(added)), size)[0]
        return shift_matrix(added)[:size] @ thinned

    @property
    def components(self) -> dict[str, StationaryDynamics]:
        return {"x": replace(self, view=SURVIVORS)} if "x" in self.view.latent else {}

    def chain(self, schedule: Schedule[Gates], sample: Sample, effort: Effort) -> Chain:
        return GatedChain(schedule, sample, effort)

    def simulate_under(
        self, schedule: Schedule[Gates], length: int, repetitions: int, rng: np.random.Generator
    ) -> Paths:
        return self.run(schedule, self.state_pmf[0], np.arange(length), repetitions, rng)

    def run(
        self,
        schedule: Schedule[Gates],
        start: Array,
        rows: Array,
        repetitions: int,
        rng: np.random.Generator,
    ) -> Paths:
        """Simulate from a law of (gate, X) at the first of `rows`."""
        shape = (len(rows), repetitions)
        first_gate, survivors = np.divmod(
            draw_from(start.ravel(), rng, (1, repetitions)), start.shape[1]
        )
        innovations = schedule.at(rows).innovation.draw(rng, shape)
        opens = innovations >= self.c if self.coin is None else rng.random(shape) < self.coin
        gates = np.concatenate([first_gate, opens[:-1]])
        path = list(step_by_step(survivors))
        for added in step_by_step(gates * innovations)[:-1]:
            path.append(rng.binomial(path[-1] + added, self.alpha))
        hidden = {"x": as_paths(path, repetitions), "innovation": innovations, "indicator": gates}
        observed = hidden["x"] + np.where(gates, self.view.open, self.view.closed) * innovations
        return Paths(observed, {name: hidden[name] for name in self.view.latent})


def _matrix_product(entries: Sequence[Array]) -> Sequence[Array]:
    """Multiply 2 x 2 matrices, stacked on the first axis of their four entries, by halves."""
    while (count := len(entries[0])) > 1:
        a, b, c, d = (entry[: count - 1 : 2] for entry in entries)
        e, f, g, h = (entry[1::2] for entry in entries)
        paired = [a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h]
        if count % 2:
            paired = [
                np.concatenate([new, old[-1:]]) for new, old in zip(paired, entries, strict=True)
            ]
        entries = paired
    return [entry[0] for entry in entries]

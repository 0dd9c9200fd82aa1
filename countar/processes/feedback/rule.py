"""One step of a process with feedback: thinned lags, plus an innovation whose mean has a state."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from countar.distributions.laws import Law
from countar.distributions.tabulation import check_mean
from countar.numerics.arrays import Array, Numeric
from countar.processes.dynamics import lag_polynomial
from countar.processes.feedback.recursion import Recursion
from countar.thinning.base import Thinning

# A law whose parameter is solved for needs a mean above zero.
_LEAST_MEAN = 1e-100


class State(NamedTuple):
    """The recursion's state, and the last counts with the latest first; a column for each path."""

    pending: Array
    counts: Array

    def take(self, paths: Array) -> "State":
        return State(self.pending[:, paths], self.counts[:, paths])


@dataclass(frozen=True, eq=False)
class Rule:
    recursion: Recursion
    thinnings: Mapping[int, Thinning]
    law_with_mean: Callable[[Numeric], Law]

    @property
    def order(self) -> int:
        return max(self.thinnings, default=0)

    @property
    def polynomials(self) -> tuple[Array, Array]:
        """The ARMA form under the identity link, which also bounds the memory of the log link."""
        on_signal, on_level = self.recursion.weights
        thinned = lag_polynomial({lag: op.alpha for lag, op in self.thinnings.items()})
        own, fed = np.append(1, -on_level), np.append(0, (1 - self.recursion.thinned) * on_signal)
        return np.polynomial.polynomial.polysub(np.convolve(thinned, own), fed), own

    def innovation_means(self, state: State, log_scale: float) -> Array:
        level = self.recursion.intercept + state.pending[0]
        means = np.exp(log_scale + self.recursion.link.log_factor(level))
        check_mean(means)
        return np.maximum(means, _LEAST_MEAN)

    def after(self, state: State, log_scale: float, counts: Array) -> State:
        """Return the state once `counts` have been seen."""
        recursion = self.recursion
        signal = level = recursion.intercept + state.pending[0]
        if log_scale > -np.inf:
            signal = recursion.link.signal(counts, log_scale, recursion.thinned)
        lagged = np.concatenate([counts[None], state.counts[:-1]]) if self.order else state.counts
        return State(recursion.moved(state.pending, signal, level), lagged)

    def run(self, state: State, log_scales: Array, rng: np.random.Generator) -> tuple[Array, State]:
        """Continue each path for as many steps as there are `log_scales`; return its end too."""
        paths = np.empty((len(log_scales), state.pending.shape[1]), dtype=np.int64)
        for counts, log_scale in zip(paths, log_scales.tolist(), strict=True):
            counts[:] = self.law_with_mean(self.innovation_means(state, log_scale)).draw(
                rng, counts.shape
            )
            for lag, thinning in self.thinnings.items():
                counts += thinning.draw(state.counts[lag - 1], rng)
            state = self.after(state, log_scale, counts)
        return paths, state

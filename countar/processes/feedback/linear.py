"""Exact means and variances under the identity link, where the state is a vector autoregression.

The state z holds the recursion's pending sums and the last counts. A count is linear in z, plus a
noise whose variance is quadratic in the last counts and in the innovation's mean. That is exact for
every law with a closed form; a summed law's variance is interpolated around the mean.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_discrete_lyapunov

from countar.numerics.arrays import Array
from countar.processes.feedback.rule import Rule, State

# Up to this size, a dense matrix moves the state more quickly than a sparse one.
_DENSE = 64


class _Step(NamedTuple):
    """The count is ``mean @ z`` plus noise, and the next z is ``move @ z + load * noise``.

    The last entry of z is the constant 1.
    """

    innovation: Array
    mean: Array
    move: Array
    load: Array


def _step(rule: Rule, scale: float) -> _Step:
    recursion, depth = rule.recursion, rule.recursion.depth
    size = depth + rule.order + 1
    level, thinned, load = np.zeros((3, size))
    level[0], level[-1] = 1, recursion.intercept
    for lag, thinning in rule.thinnings.items():
        thinned[depth + lag - 1] = thinning.alpha
    count = scale * level + thinned
    move = np.zeros((size, size))
    move[: depth - 1, 1:depth] = np.eye(depth - 1)
    move[-1, -1] = 1
    on_signal, on_level = recursion.weights
    if scale:
        load[:depth] = on_signal * (1 - recursion.thinned) / scale
    else:
        on_level = on_level + on_signal
    if rule.order:
        move[depth + 1 : -1, depth:-2] = np.eye(rule.order - 1)
        load[depth] = 1
    move[:depth] += np.outer(on_level, level)
    return _Step(scale * level, count, move + np.outer(load, count), load)


def _noise(rule: Rule, step: _Step, mean: Array, cov: Array) -> tuple[float, float]:
    """The noise's variance at the state's mean, and what the state's covariance adds to it."""
    at_mean = added = 0.0
    if (centre := float(step.innovation @ mean)) > 0:
        low, at_mean, high = rule.law_with_mean(centre * np.array([0.5, 1.0, 1.5])).var
        # Rounding must not make a linear variance curve, where the spread far exceeds the mean.
        if abs(bend := low + high - 2 * at_mean) > 1e-14 * at_mean:
            added = 2 * bend / centre * (step.innovation @ cov @ step.innovation) / centre
    for lag, thinning in rule.thinnings.items():
        place = rule.recursion.depth + lag - 1
        linear, square = thinning.variance_terms()
        at_mean += linear * mean[place] + square * mean[place] ** 2
        added += square * cov[place, place]
    return float(np.squeeze(at_mean)), float(np.squeeze(added))


def forecast_moments(
    rule: Rule, state: State, weights: Array, log_scales: Array, cumulative: bool = False
) -> Array:
    """Return rows of the means and the variances, from outcomes of the state with `weights`."""
    outcomes = np.vstack([*state, np.ones(len(weights))])
    mean = outcomes @ weights
    cov = (outcomes - mean[:, None]) * weights @ (outcomes - mean[:, None]).T
    result, with_total = np.empty((2, len(log_scales))), np.zeros(len(mean))
    for row, scale in enumerate(np.exp(log_scales)):
        step = _step(rule, scale)
        noise = sum(_noise(rule, step, mean, cov))
        result[:, row] = step.mean @ mean, step.mean @ cov @ step.mean + noise
        move = sparse.csr_array(step.move) if len(mean) > _DENSE else step.move
        if cumulative:
            result[1, row] += 2 * step.mean @ with_total
            with_total = move @ (with_total + cov @ step.mean) + noise * step.load
        mean, cov = move @ mean, move @ (move @ cov).T + noise * np.outer(step.load, step.load)
    return np.cumsum(result, axis=1) if cumulative else result


class StationaryMoments:
    """The second moments of a process whose scale never changes."""

    def __init__(self, rule: Rule, scale: float) -> None:
        self._rule, self._step = rule, _step(rule, scale)
        self.mean = scale / (1 - rule.recursion.thinned)
        move, load = self._step.move[:-1, :-1], self._step.load[:-1]
        # The state's covariance, and the count's variance, for a noise of variance 1.
        self._cov = np.pad(solve_discrete_lyapunov(move, np.outer(load, load)), (0, 1))
        self._gain = self._step.mean @ self._cov @ self._step.mean + 1

    @property
    def var(self) -> float:
        rule = self._rule
        state = np.concatenate([rule.recursion.at_rest, np.full(rule.order, self.mean), [1.0]])
        at_mean, fed_back = _noise(rule, self._step, state, self._cov)
        return float(self._gain * at_mean / (1 - fed_back)) if fed_back < 1 else np.inf

    def acf(self, nlags: int) -> Array:
        step, result = self._step, np.ones(nlags + 1)
        with_count = step.move @ self._cov @ step.mean + step.load
        for lag in range(1, nlags + 1):
            result[lag], with_count = step.mean @ with_count / self._gain, step.move @ with_count
        return result

"""The recursion that gives feedback and INGARCH their means, and its derivatives.

    v[t] = rest (1 − Σa − Σb) + Σ a[i] e[t − i] + Σ b[j] v[t − j]

Under the identity link the signal is e = (1 − A) y/s and the mean is s v, and both rest at 1 before
the sample. Under the log link e = log(1 + y) − log s and the mean is s exp(v), and both rest at 0.
A missing signal is replaced by v. In this form an identity link's terms are all positive, so a
mean keeps its digits through a long run of zeros.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtbtrs

from countar.numerics.arrays import Array, Numeric, safe_log
from countar.processes.sample import Sample

# A mean this small no longer moves the likelihood, and its slopes would overflow.
_VANISHED = 1e-100


class Link(ABC):
    """How counts become signals, and how the recursion's level becomes a mean."""

    name: str
    rest: float
    is_linear: bool

    @abstractmethod
    def signal(self, counts: Numeric, log_scale: Numeric, thinned: float) -> Numeric:
        """Return e; `thinned` is A, the sum of the thinning rates."""

    @abstractmethod
    def log_factor(self, level: Numeric) -> Numeric:
        """Return the log of the mean over s."""

    @abstractmethod
    def factor_slopes(self, level: Array) -> tuple[Array, Array]:
        """Return the first two derivatives of `log_factor`."""

    @abstractmethod
    def signal_slopes(self, signal: Array) -> tuple[Array, Array]:
        """Return the first two derivatives of `signal` in log s."""


class _Identity(Link):
    name, rest, is_linear = "identity", 1.0, True

    def signal(self, counts: Numeric, log_scale: Numeric, thinned: float) -> Numeric:
        return (1 - thinned) * counts * np.exp(-log_scale)

    def log_factor(self, level: Numeric) -> Numeric:
        return safe_log(level)

    def factor_slopes(self, level: Array) -> tuple[Array, Array]:
        inverse = (level > _VANISHED) / np.maximum(level, _VANISHED)
        return inverse, -(inverse**2)

    def signal_slopes(self, signal: Array) -> tuple[Array, Array]:
        return -signal, signal


class _Log(Link):
    name, rest, is_linear = "log", 0.0, False

    def signal(self, counts: Numeric, log_scale: Numeric, thinned: float) -> Numeric:
        return np.log1p(counts) - log_scale

    def log_factor(self, level: Numeric) -> Numeric:
        return level

    def factor_slopes(self, level: Array) -> tuple[Array, Array]:
        return np.ones_like(level), np.zeros_like(level)

    def signal_slopes(self, signal: Array) -> tuple[Array, Array]:
        return -np.ones_like(signal), np.zeros_like(signal)


LINKS: dict[str, Link] = {link.name: link for link in (_Identity(), _Log())}


@dataclass(frozen=True, eq=False)
class Recursion:
    """The weights a and b by lag, at one parameter vector; `thinned` is A."""

    link: Link
    on_signal: Mapping[int, float]
    on_level: Mapping[int, float]
    thinned: float = 0.0

    @cached_property
    def depth(self) -> int:
        return max([*self.on_signal, *self.on_level])

    @cached_property
    def weights(self) -> Array:
        """The rows a and b, at lags 1, ..., `depth`."""
        result = np.zeros((2, self.depth))
        for row, given in zip(result, (self.on_signal, self.on_level), strict=True):
            for lag, weight in given.items():
                row[lag - 1] = weight
        return result

    @cached_property
    def intercept(self) -> float:
        # Weights that sum to 1 must not leave their rounding error as a floor under the mean.
        spare = 1 - float(self.weights.sum())
        return self.link.rest * spare if spare > 1e-14 else 0.0

    @cached_property
    def at_rest(self) -> Array:
        """The state before the sample: what the past adds to each of the next `depth` levels."""
        return self.link.rest * np.cumsum(self.weights.sum(axis=0)[::-1])[::-1]

    def moved(self, state: Array, signal: Array, level: Array) -> Array:
        """Return the next state; it has a column for each path."""
        result = self.weights.T @ np.array([signal, level])
        result[:-1] += state[1:]
        return result

    def spread(self, signals: Array, backwards: bool = False) -> Array:
        """Return Σ a[i] signals[t − i] along the first axis, or the transpose of that map."""
        result = np.zeros_like(signals)
        for lag, weight in self.on_signal.items():
            if backwards:
                result[:-lag] += weight * signals[lag:]
            else:
                result[lag:] += weight * signals[:-lag]
        return result

    def solver(self, known: Array) -> Callable[..., Array]:
        """Return the map from a column of inputs to levels; ``trans="T"`` gives its transpose.

        The recursion is a banded triangular system, in which a gap feeds its level back twice.
        """
        bands = np.empty((min(self.depth + 1, len(known)), len(known)), order="F")
        on_signal, on_level = self.weights[:, : len(bands) - 1, None]
        bands[1:] = -on_level - on_signal * ~known
        return lambda inputs, trans="N": dtbtrs(bands, inputs, "L", trans, "U")[0]


class Course:
    """The recursion run through a sample, and on through as many steps as `log_scales` has."""

    def __init__(self, recursion: Recursion, sample: Sample, log_scales: Array) -> None:
        self._recursion, link, length = recursion, recursion.link, len(log_scales)
        shown = slice(min(len(sample), length))
        self._known, self._signals = np.zeros(length, dtype=bool), np.zeros(length)
        self._known[shown] = sample.observed[shown] & (log_scales[shown] > -np.inf)
        signals = link.signal(sample.values[shown], log_scales[shown], recursion.thinned)
        self._signals[shown] = np.where(self._known[shown], signals, 0.0)
        inputs = recursion.intercept + recursion.spread(self._signals)
        inputs[: recursion.depth] += recursion.at_rest[:length]
        self._solve = recursion.solver(self._known)
        self._levels = self._solve(inputs[:, None])[:, 0]
        self._filled = np.where(self._known, self._signals, self._levels)
        self.log_means = log_scales + link.log_factor(self._levels)

    def state_before(self, step: int) -> Array:
        """Return what the steps before `step` add to the level of it and of each later one."""
        recursion = self._recursion
        past = np.full((2, recursion.depth), recursion.link.rest)
        latest = slice(max(step - recursion.depth, 0), step)
        past[:, : latest.stop - latest.start] = (
            self._filled[latest][::-1],
            self._levels[latest][::-1],
        )
        parts = [np.correlate(*pair, "full") for pair in zip(recursion.weights, past, strict=True)]
        return np.add(*parts)[recursion.depth - 1 :]

    def derivatives(self, design: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Differentiate the log means in the coefficients of `design`, A, each a, and each b.

        Return the slopes, a row for each step, and the map from weights to their summed Hessian.
        """
        recursion, known, count = self._recursion, self._known[:, None], design.shape[1]
        link, first = recursion.link, count + 1
        lags = [*recursion.on_signal, *recursion.on_level]
        is_signal = np.arange(len(lags)) < len(recursion.on_signal)
        by_scale, by_scale_twice = (
            each[:, None] * known for each in link.signal_slopes(self._signals)
        )
        # The signal is proportional to 1 − A wherever there is any thinning.
        per_thinned = -1 / (1 - recursion.thinned)
        signal_slopes = np.column_stack([by_scale * design, per_thinned * self._signals])
        inputs = np.zeros((len(design), first + len(lags)), order="F")
        inputs[:, :first] = recursion.spread(signal_slopes)
        for place, lag in enumerate(lags):
            source = self._filled if is_signal[place] else self._levels
            inputs[lag:, first + place] = source[:-lag] - link.rest
        level_slopes = self._solve(inputs)
        steep, bent = link.factor_slopes(self._levels)
        slopes = steep[:, None] * level_slopes
        slopes[:, :count] += design

        def curvature(weights: Array) -> Array:
            # The second derivatives solve the same system, so one backward solve sums them all.
            pull = self._solve((weights * steep)[:, None], "T")[:, 0]
            filled_slopes = level_slopes * ~known
            filled_slopes[:, :first] += signal_slopes
            half = np.zeros((inputs.shape[1],) * 2)
            for place, lag in enumerate(lags):
                source = filled_slopes if is_signal[place] else level_slopes
                half[first + place] = pull[lag:] @ source[:-lag]
            on_signals = recursion.spread(pull, backwards=True)
            half[count, :count] = per_thinned * on_signals @ signal_slopes[:, :count]
            half[:count, :count] = (design.T * on_signals) @ (by_scale_twice * design) / 2
            return half + half.T + (level_slopes.T * (weights * bent)) @ level_slopes

        return slopes, curvature

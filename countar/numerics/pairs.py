"""One coefficient of a product of two simple PGFs, by a direct sum over the cells that matter.

The factors are those of `circle`. The first is an innovation, with a shape of 0 or more. The second
is a thinned count x, whose shape is −1/x, 0 or 1/x. A cell is a number k of survivors. Its
log-probability is linear in k but for table look-ups, and the derivatives are posterior moments.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from countar.numerics.arrays import LOG_ZERO, Array, log_rising, safe_log
from countar.numerics.circle import POISSON_SHAPE, shape_derivatives

# Up to this many cells, looking for a window costs more than it saves.
_WHOLE_RANGE = 160
# A window reaches this many standard deviations of the survivors, and ends this far down in logs.
_REACH, _DEPTH = 8.2, 32.0
# At a mean of 0 the derivatives are limits, which a mean this small reaches.
_LEAST_MEAN = 1e-60
# Survival more certain than this leaves the derivatives too few digits.
_LEAST_FAILURE = 1e-7


@lru_cache(maxsize=4)
def _log_factorials(bits: int) -> Array:
    return np.asarray(gammaln(np.arange(1.0, 2**bits + 1)))


class Plan(NamedTuple):
    """For each case: the two factors, and the window of survivors to sum over."""

    wanted: Array
    means: Array
    shapes: Array
    law: Array  # which row of `ways` has the innovation's shape
    sign: Array  # of the thinning's shape
    base: Array  # the thinning's ways are (base + sign k)! / base! to the power sign, over k!
    log_rates: Array  # each factor's coefficient of its count, in its log-probability
    log_zeros: Array  # each factor's log-probability of 0
    first: Array
    nodes: Array
    ways: Array  # (distinct shape, count): the rest of the innovation's log-probability

    def take(self, cases: slice | Array) -> "Plan":
        return Plan(*(field[..., cases] for field in self[:-1]), self.ways)  # type: ignore[call-arg]

    def sums(self) -> "Sums":
        return Sums(self)

    def log_thinned(self, k: Array) -> Array:
        """The survivors' log-probability at one k for each case."""
        ways = self.sign * (gammaln(self.base + self.sign * k + 1) - gammaln(self.base + 1))
        return np.asarray(ways - gammaln(k + 1) + k * self.log_rates[1] + self.log_zeros[1])

    def log_cell(self, k: Array) -> Array:
        arrivals = self.wanted - k
        logs = self.ways[self.law, arrivals] + arrivals * self.log_rates[0] + self.log_zeros[0]
        return np.asarray(logs + self.log_thinned(k))


def plan(means: Array, shapes: Array, wanted: Array, copies: Array, with_derivatives: bool) -> Plan:
    """Choose each case's window; `copies` is the count that is thinned."""
    sign, copies = np.sign(shapes[1]).astype(np.int64), copies.astype(np.int64)
    shapes = np.where(shapes == 0, POISSON_SHAPE, shapes)
    if with_derivatives:
        means = np.maximum(means, _LEAST_MEAN)
    odds = np.maximum(shapes * means, -1 + _LEAST_FAILURE)
    log_bases = np.log1p(odds)
    log_rates = safe_log(means) - log_bases
    log_rates[1] -= abs(sign) * np.log(np.maximum(copies, 1))
    # Where survival is all but certain, the case is spoilt on purpose, and so left to others.
    log_zeros = np.where(odds > -1 + _LEAST_FAILURE, -log_bases / shapes, np.nan)
    if shapes[0].min() == shapes[0].max():
        distinct, law = shapes[0, :1], np.zeros(len(wanted), dtype=int)
    else:
        distinct, law = np.unique(shapes[0], return_inverse=True)
    counts = np.arange(wanted.max() + 1)
    ways = (
        log_rising(1 / distinct[:, None], counts)
        + counts * np.log(distinct[:, None])
        - gammaln(counts + 1)
    )
    last = np.where((sign < 0) | (copies == 0), np.minimum(copies, wanted), wanted)
    base, first = np.maximum(copies - (sign > 0), 0), np.zeros_like(last)
    whole = Plan(
        wanted, means, shapes, law, sign, base, log_rates, log_zeros, first, last + 1, ways
    )
    if len(wide := np.flatnonzero(last > _WHOLE_RANGE)):
        first[wide], whole.nodes[wide] = _windows(whole.take(wide))
    return whole


def _windows(whole: Plan) -> tuple[Array, Array]:
    """Narrow whole ranges to where their cells matter, by bounds that need no sum."""
    last, (arrivals_shape, shape) = whole.nodes - 1, whole.shapes
    rate = (
        whole.means[1]
        / (1 + shape * whole.means[1])
        * np.exp(-np.maximum(whole.log_rates[0], -700))
    )
    mode, step = np.zeros_like(last), 1 << int(last.max()).bit_length()
    while step := step // 2:  # the last cell that exceeds the one before it, by bisection
        k = np.minimum(mode + step, last)
        arrivals = whole.wanted - k
        rises = rate * (1 + shape * (k - 1)) * (arrivals + 1) > k * (1 + arrivals_shape * arrivals)
        mode = np.where(rises, k, mode)
    reach = (_REACH * np.sqrt(np.maximum(mode * (1 + shape * mode), 0)) + 16).astype(np.int64)
    floor, ends = whole.log_cell(mode) - _DEPTH, []
    for side, end in ((-1, 0), (1, last)):
        k = np.clip(mode + side * reach, 0, last)
        # The cells are log-concave, unless the innovation is more dispersed than a geometric one.
        # Then its probability is at most 1, and the survivors' falls away from their mean.
        is_past = (side * (k - whole.means[1]) > 0) & (whole.log_thinned(k) < floor)
        is_negligible = np.where(arrivals_shape <= 1, whole.log_cell(k) < floor, is_past)
        ends.append(np.where(is_negligible, k, end))
    return ends[0], ends[1] - ends[0] + 1


class Sums:
    """A plan's cells, held flat. A case's probability is ``value`` times exp(``log_scale``)."""

    def __init__(self, plan: Plan) -> None:
        self._plan, nodes = plan, plan.nodes
        self._starts = np.cumsum(nodes) - nodes
        self._k = k = np.arange(nodes.sum()) + self._spread(plan.first - self._starts)
        self._arrivals = self._spread(plan.wanted) - k
        self._places = self._arrivals
        if len(plan.ways) > 1:
            self._places = self._arrivals + self._spread(plan.law * plan.ways.shape[1])
        factorials = _log_factorials(int((plan.base + plan.wanted).max()).bit_length())
        logs = plan.ways.take(self._places) - factorials.take(k)
        sign = plan.sign[0] if plan.sign.min() == plan.sign.max() else self._spread(plan.sign)
        logs += sign * factorials.take(self._spread(plan.base) + sign * k)
        for counts, log_rate in zip((self._arrivals, k), plan.log_rates, strict=True):
            logs += counts * self._spread(log_rate)
        peak = np.maximum.reduceat(logs, self._starts)
        logs -= self._spread(peak)
        self._cells = np.exp(np.maximum(logs, -700.0, out=logs), out=logs)
        self.value = self._total(self._cells)
        self.log_scale = peak + plan.log_zeros.sum(axis=0) - plan.sign * factorials[plan.base]
        self.log_scale = np.maximum(self.log_scale, LOG_ZERO)
        self.error = np.zeros(len(nodes))

    def _spread(self, by_case: Array) -> Array:
        return np.repeat(by_case, self._plan.nodes)

    def _total(self, by_cell: Array) -> Array:
        return np.add.reduceat(by_cell, self._starts)

    def derivatives(self, units: Array, shaped: Array) -> "Derivatives":
        """Differentiate in the means, counted in `units`, and in the first shape if `shaped`."""
        plan, total, size = self._plan, self._total, 2 + len(shaped)
        means, shapes, bases = plan.means, plan.shapes, 1 + plan.shapes * plan.means
        counts = [self._arrivals.astype(float), self._k.astype(float)]
        weighted = [self._cells * each for each in counts]
        firsts, per_unit = np.array([total(each) for each in weighted]), units / (means * bases)
        gradient, hessian = (
            np.empty((size, len(self.value))),
            np.empty((size, size, len(self.value))),
        )
        excess = firsts - means * self.value
        gradient[:2] = excess * per_unit
        # Factorial moments keep their digits as a mean tends to 0.
        falling = np.array(
            [total(each * (own - 1)) for each, own in zip(weighted, counts, strict=True)]
        )
        hessian[[0, 1], [0, 1]] = (falling - (1 + shapes) * means * (firsts + excess)) * per_unit**2
        together = total(weighted[0] * counts[1]) - means[1] * firsts[0] - means[0] * excess[1]
        hessian[0, 1] = hessian[1, 0] = together * per_unit[0] * per_unit[1]
        if len(shaped):
            damped = means[0] / bases[0]
            once, twice = shape_derivatives(damped, shapes[0], np.log1p(shapes[0] * means[0]))
            by_count = np.arange(plan.ways.shape[1]) - 1.0
            steps = np.maximum(by_count, 0) / (1 + np.maximum(by_count, 0) * self._table_shapes())
            score = np.cumsum(steps, axis=1).take(self._places)
            score += self._spread(once) - counts[0] * self._spread(damped)
            gradient[2] = total(self._cells * score)
            with_counts = np.array([total(each * score) for each in weighted])
            across = (with_counts - means * gradient[2]) * per_unit
            across[0] -= excess[0] * units[0] / bases[0] ** 2
            hessian[2, :2] = hessian[:2, 2] = across
            bent = total(
                self._cells * (score * score - np.cumsum(steps**2, axis=1).take(self._places))
            )
            hessian[2, 2] = bent + firsts[0] * damped**2 + twice * self.value
        return Derivatives(gradient, hessian)

    def _table_shapes(self) -> Array:
        shapes = np.zeros((len(self._plan.ways), 1))
        shapes[self._plan.law, 0] = self._plan.shapes[0]
        return shapes


class Derivatives(NamedTuple):
    """The derivatives of each case's value: in the two means, and then in the first shape."""

    gradient: Array
    hessians: Array

    def hessian(self, weights: Array) -> Array:
        """Return the sum of the cases' Hessians with these weights."""
        return np.asarray(self.hessians @ weights)

    def with_first_mean(self) -> Array:
        """Return the first row of each case's own Hessian."""
        return np.asarray(self.hessians[0])

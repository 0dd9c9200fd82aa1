"""One coefficient of a product of simple PGFs, by a sum over a circle through its saddle point.

A *factor* is (1 + shape · mean · (1 − s))^(−1/shape): negative binomial for a positive shape,
Poisson at 0, and binomial at −1/trials. Tilting all factors so that the wanted value y is typical
makes the coefficient a sum over N roots of unity, of which only the first dozen or so matter,
however large the counts are. The sum aliases y ± N onto y. Chernoff's bound says how large N must
be, and is returned with the rounding error, so that a caller can refuse a doubtful result.

Arrays have a row for each factor and a column for each case.
"""

from typing import NamedTuple

import numpy as np

from countar.numerics.arrays import Array

# Aliasing and truncation are each kept this far below the result, in logs.
_DEPTH = 26.0
# The saddle of a heavy tail lies against its pole, where N would be huge. Solving as if that
# factor's number of trials were larger by this much gives up e^5 in rounding for a far smaller N.
_BARRIER = 5.0
# Poisson as a shape: log1p and arctan2 keep their digits, so it needs no case of its own.
POISSON_SHAPE = 1e-30
_TILT_RANGE = (1e-30, 1e30)
_ROUNDING = 4e-16
_MOST_NODES = 20_000
# Below this, the derivatives in a shape cancel, and are taken from their series.
_SERIES = 1e-3


class Plan(NamedTuple):
    """For each case: the circle's radius, the tilted factors, and the nodes to sum over."""

    wanted: Array
    shapes: Array
    means: Array
    radius: Array
    gap: Array  # 1 − radius, with all its digits
    tilted: Array  # the tilted means
    log_scale: Array  # the coefficient is exp(log_scale) times the tilted law's probability
    log_rounding: Array  # the rounding error of log_scale
    size: Array  # N, which is even
    nodes: Array  # how many of the N/2 conjugate pairs are summed
    bound: Array  # on the aliasing and truncation, on the tilted scale

    def take(self, cases: slice | Array) -> "Plan":
        return Plan(*(field[..., cases] for field in self))

    def sums(self) -> "Sums":
        return Sums(self)


def _saddle(means: Array, odds: Array, pole: Array, wanted: Array) -> Array:
    """Solve for the tilt, in a coordinate that puts the nearest pole at infinity."""
    lift, base, bend = means * (1 + pole), 1 + odds + 1e-300, np.maximum(pole - odds, 0.0)
    barrier, target = _BARRIER * pole, np.maximum(wanted, 1e-15)
    tilt = np.clip(target / (means.sum(axis=0) + barrier + 1e-300), *_TILT_RANGE)
    cases = np.arange(len(wanted))
    for _ in range(40):
        now = tilt[cases]
        inverse = 1 / (base + bend * now)
        parts = lift * inverse
        mean = (parts.sum(axis=0) + barrier) * now + 1e-300
        slope = ((parts * base * inverse).sum(axis=0) + barrier) * now
        step = np.clip(np.log(target / mean) * mean / np.maximum(slope, 1e-300), -4, 4)
        tilt[cases] = np.clip(now * np.exp(step), *_TILT_RANGE)
        # The step that is just taken leaves far less than this half a standard deviation.
        is_far = ((target - mean) ** 2 > 0.25 * slope + 0.01) & (tilt[cases] != now)
        if not is_far.any():
            break
        if 2 * is_far.sum() < len(cases):
            cases, barrier, target = cases[is_far], barrier[is_far], target[is_far]
            lift, base, bend = lift[:, is_far], base[:, is_far], bend[:, is_far]
    return tilt


def _log_modulus(spreads: Array, shapes: Array, versine: Array) -> Array:
    """The log modulus of the tilted PGF on the unit circle, at 1 − cos θ."""
    return np.asarray(
        -(np.log1p(np.maximum(spreads * versine, -1 + 1e-16)) / shapes).sum(axis=0) / 2
    )


def _widest_angle(odds: Array, shapes: Array, var: Array, depth: Array) -> Array:
    """An angle beyond which the modulus, which only falls, is below exp(−depth)."""
    spreads = 2 * odds * (1 + odds)
    versine = np.minimum(1.1 * depth / var, 2.0)
    cases = np.flatnonzero(versine < 2)
    while len(cases):
        fall = -_log_modulus(spreads[:, cases], shapes[:, cases], versine[cases])
        shortfall = depth[cases] / np.maximum(fall, 1e-3)
        cases, shortfall = cases[shortfall > 1], shortfall[shortfall > 1]
        versine[cases] = np.minimum(versine[cases] * np.clip(1.05 * shortfall**2, 1.1, 4), 2.0)
        cases = cases[versine[cases] < 2]
    return np.asarray(np.arccos(1 - versine))


def plan(means: Array, shapes: Array, wanted: Array) -> Plan:
    """Choose each case's circle and nodes."""
    shapes = np.where(shapes == 0, POISSON_SHAPE, shapes)
    odds = shapes * means
    pole = np.where(shapes > 0, odds, 0.0).max(axis=0)
    tilt = _saddle(means, odds, pole, wanted)
    radius, gap = tilt * (1 + pole) / (1 + pole * tilt), (1 - tilt) / (1 + pole * tilt)
    log_bases = np.log1p(odds * gap)
    tilted = means * radius * np.exp(-log_bases)
    log_parts = log_bases / shapes
    log_scale = -log_parts.sum(axis=0) - wanted * np.log(radius)
    odds = shapes * tilted
    var = np.maximum((tilted * (1 + odds)).sum(axis=0), 1e-30)

    # How far below 1 the tilted probability may lie: at its mode, or out in a thin heavy tail.
    miss = (wanted - tilted.sum(axis=0)) ** 2 / (2 * var + 1)
    depth = _DEPTH + np.log1p(2.5 * np.sqrt(var)) + np.minimum(miss, _BARRIER)
    heaviest = np.where(odds > 1e-3, shapes, 0.0).max(axis=0)
    depth += np.where(heaviest > 0.5, np.log1p(heaviest * (1 + wanted) / (1 + np.sqrt(var))), 0.0)

    def chernoff(exponent: Array) -> Array:
        """The distance from the wanted value beyond which less than exp(−depth) lies."""
        cumulant = -(np.log1p(-odds * np.expm1(exponent)) / shapes).sum(axis=0)
        return np.asarray((cumulant - exponent * wanted + depth) / abs(exponent))

    normal = np.sqrt(2 * depth / var)
    limit = np.log1p(1 / np.maximum(np.where(shapes > 0, odds, 0.0).max(axis=0), 1e-30))
    upward = np.minimum(0.85 * np.log1p(normal), 0.95 * limit)
    upward = upward / (1 + (upward / limit) ** 2 * 0.4 / (1 + 5 * heaviest))
    reach = np.fmax(chernoff(upward), np.fmin(chernoff(-np.minimum(1.2 * normal, 3)), wanted + 1))
    size = 2 * np.ceil(np.clip(np.nan_to_num(reach, nan=2), 2, 1e9) / 2)
    angle = _widest_angle(odds, shapes, var, depth)
    nodes = np.clip(np.ceil(angle * size / (2 * np.pi) - 0.5), 1, size / 2).astype(np.int64)
    log_rounding = _ROUNDING * abs(log_parts).sum(axis=0)
    # Under a very heavy tail a direct sum is shorter, and the case is given up.
    is_long = nodes > _MOST_NODES + 2 * wanted
    nodes, bound = np.where(is_long, 1, nodes), np.where(is_long, 1e3, 3 * np.exp(-depth))
    fields = (radius, gap, tilted, log_scale, log_rounding, size, nodes, bound)
    return Plan(wanted, shapes, means, *fields)


class Sums:
    """The terms of the sums that a plan describes, held flat: one *cell* for each node.

    ``value`` is each case's tilted probability, and ``error`` a bound on its error.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, nodes = plan, plan.nodes
        self._starts = np.cumsum(nodes) - nodes
        odd = 2.0 * (np.arange(nodes.sum()) - self.spread(self._starts)) + 1
        turns = odd / self.spread(2 * plan.size)
        half_sine = np.sin(np.pi * turns)
        self._versine = 2 * half_sine**2
        self._sine = 2 * half_sine * np.sqrt(1 - half_sine**2)
        odds = self.spread(plan.shapes * plan.tilted)
        # Each factor is Z to a power, where Z = 1 + odds (1 − e^(iθ)).
        across = odds * self._versine
        self._real, self._imaginary = 1 + across, odds * -self._sine
        self._excess = np.maximum(2 * (1 + odds) * across, -1 + 1e-16)  # |Z|² − 1
        self._log_norm = np.log1p(self._excess)
        self._angle = np.arctan2(self._imaginary, self._real)
        powers = self.spread(-1 / plan.shapes)
        phases = powers * self._angle
        # Whole turns are dropped from a product of whole numbers, which is exact.
        turns = odd * self.spread(plan.wanted) / self.spread(2 * plan.size)
        phase = phases.sum(axis=0) - 2 * np.pi * (turns - np.rint(turns))
        modulus = np.exp(np.einsum("ij,ij->j", powers, self._log_norm) / 2)
        self._terms = modulus * np.cos(phase)
        self._modulus, self._phase = modulus, phase
        self.value, self.log_scale = self.total(self._terms), plan.log_scale
        noise = self.total(modulus * (2 + abs(phases).sum(axis=0) + abs(turns)))
        self.error = (
            _ROUNDING * noise / np.sqrt(nodes) + plan.bound + plan.log_rounding * abs(self.value)
        )

    def spread(self, by_case: Array) -> Array:
        return np.repeat(by_case, self._plan.nodes, axis=-1)

    def total(self, by_cell: Array) -> Array:
        """Average a real function of the node over the whole circle."""
        return np.asarray(np.add.reduceat(by_cell, self._starts, axis=-1) * (2 / self._plan.size))

    def derivatives(self, units: Array, shaped: Array) -> "Derivatives":
        """Differentiate in the means, counted in `units`, and in the `shaped` factors' shapes."""
        plan, count = self._plan, len(units)
        bases = 1 + plan.shapes * plan.means * plan.gap
        radius = self.spread(plan.radius)
        distance = _complex(self.spread(plan.gap) + radius * self._versine, -radius * self._sine)
        scale = self.spread(-units / bases) / (1 + self._excess)
        slopes = np.empty((count + len(shaped), len(distance)), dtype=complex)
        np.multiply(
            _complex(self._real * scale, self._imaginary * -scale), distance, out=slopes[:count]
        )
        in_shape_twice = np.empty((len(shaped), len(distance)), dtype=complex)
        for place, factor in enumerate(shaped):
            slopes[count + place], in_shape_twice[place] = self._in_shape(
                factor,
                slopes[factor]
                * self.spread(-plan.means[factor] / np.where(units[factor], units[factor], 1)),
                bases[factor],
            )
        terms = _complex(self._terms, self._modulus * np.sin(self._phase))
        return Derivatives(self, plan, units, shaped, terms, slopes, in_shape_twice)

    def _in_shape(self, factor: int, damped: Array, base: Array) -> tuple[Array, Array]:
        shape = self.spread(self._plan.shapes[factor])
        log = _complex(self._log_norm[factor] / 2 + self.spread(np.log(base)), self._angle[factor])
        return shape_derivatives(damped, shape, log)


def shape_derivatives(damped: Array, shape: Array, log_base: Array) -> tuple[Array, Array]:
    """Differentiate a log factor twice in its shape; `damped` is mean (1 − s) over its base."""
    ratio, inverse = shape * damped, 1 / shape
    rest = log_base - ratio
    once, twice = rest * inverse**2, (ratio * ratio - 2 * rest) * (inverse**2 * inverse)
    if len(small := np.flatnonzero(abs(ratio.real) + abs(ratio.imag) < _SERIES)):
        ratio, damped = ratio[small], damped[small]
        series, square = 1 / 3 + ratio * (1 / 4 + ratio / 5), damped * damped
        once[small], twice[small] = square * (0.5 + ratio * series), -2 * square * damped * series
    return once, twice


def _complex(real: Array, imaginary: Array) -> Array:
    result = np.empty(real.shape, dtype=complex)
    result.real, result.imag = real, imaginary
    return result


class Derivatives:
    """The derivatives of each tilted probability: in the means, and then in the shapes."""

    def __init__(
        self,
        sums: Sums,
        plan: Plan,
        units: Array,
        shaped: Array,
        terms: Array,
        slopes: Array,
        in_shape_twice: Array,
    ) -> None:
        self._sums, self._size, self._shaped = sums, plan.size, shaped
        self._slopes, self._weighted = slopes, terms * slopes
        self.gradient = sums.total(self._weighted.real)
        count = len(units)
        # A log factor's own second derivatives are multiples of its slope's square.
        self._squares = sums.total((self._weighted[:count] * slopes[:count]).real)
        self._in_mean = plan.shapes * self._squares
        per_unit = plan.means[shaped] / np.where(units[shaped], units[shaped], 1)
        self._across = per_unit * self._squares[shaped]
        self._in_shape = sums.total((terms * in_shape_twice).real)

    def hessian(self, weights: Array) -> Array:
        """Return the sum of the cases' Hessians with these weights."""
        count, shaped = len(self._in_mean), self._shaped
        weighted = self._weighted * self._sums.spread(2 * weights / self._size)
        result = np.conj(weighted).view(float) @ self._slopes.view(float).T
        result[np.diag_indices(len(result))] += (
            np.concatenate([self._in_mean, self._in_shape]) @ weights
        )
        places, across = count + np.arange(len(shaped)), self._across @ weights
        result[places, shaped] += across
        result[shaped, places] += across
        return np.asarray(result)

    def with_first_mean(self) -> Array:
        """Return the first row of each case's own Hessian."""
        later = self._sums.total((self._weighted[0] * self._slopes[1:]).real)
        result = np.concatenate([self._squares[:1] + self._in_mean[:1], later])
        if len(self._shaped) and self._shaped[0] == 0:
            result[len(self._in_mean)] += self._across[0]
        return result

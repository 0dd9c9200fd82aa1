"""Transitions whose PGF is a mixture of products of simple factors, with their derivatives.

That covers branching thinnings at any number of lags, and the Poisson and negative binomial laws
with their mixtures. Two factors are summed directly, and more over a circle.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from countar.distributions.laws import Factor
from countar.numerics import circle, pairs
from countar.numerics.arrays import Array, Numeric, chunks
from countar.processes.dynamics import Expansion
from countar.processes.markov.kernel import Kernel

# A result whose relative error may be larger than this is left to the general sums.
_TRUSTED = 1e-9
# Dependent thinning doubles the components with each lag.
_MOST_COMPONENTS = 16
# The cells that are worked on together, so that they stay in the processor's cache.
_CELLS_AT_ONCE = 24_000
# A component without weight may be this much likelier than the rest, in logs, for its slope's sake.
_LARGEST_LOG = 100.0
INNOVATION = -1


class Form(NamedTuple):
    """A kernel as components with as many factors each, of which the innovation's come first.

    A factor's ``source`` is the column of the past that repeats it, or `INNOVATION`.
    """

    weights: list[Numeric]
    factors: list[list[Factor]]
    sources: Array  # (component, factor)

    @property
    def is_pair(self) -> bool:
        """Whether each component is one unbounded innovation plus one thinned count."""
        is_unbounded = not any(np.any(np.less(factors[0].shape, 0)) for factors in self.factors)
        return self.sources.shape[1] == 2 and is_unbounded

    def coefficients(self, size: int) -> Array:
        """Return a row for each component's weight, means and shapes, and `size` columns."""
        rows = [
            value
            for weight, factors in zip(self.weights, self.factors, strict=True)
            for value in (
                weight,
                *(each.mean for each in factors),
                *(each.shape for each in factors),
            )
        ]
        result = np.empty((len(rows), size))
        for row, value in zip(result, rows, strict=True):
            row[:] = np.ravel(value)
        return result


def form_of(kernel: Kernel) -> Form | None:
    """Return the kernel's form, if it has one."""
    if (arrivals := kernel.innovation.products) is None:
        return None
    components = []
    for branch in kernel.branches:
        own = [
            (branch.weight * share, [(INNOVATION, each) for each in factors])
            for share, factors in arrivals
        ]
        for lag, thinning in branch.parents:
            products = thinning.products
            if products is None or len(own) * len(products) > _MOST_COMPONENTS:
                return None
            source = kernel.lags.index(lag)
            own = [
                (weight * share, [*earlier, *((source, each) for each in factors)])
                for weight, earlier in own
                for share, factors in products
            ]
        components += own
    count = max(len(factors) for _, factors in components)
    padded = [
        each + [(INNOVATION, Factor(0.0, 0.0))] * (count - len(each)) for _, each in components
    ]
    return Form(
        [weight for weight, _ in components],
        [[factor for _, factor in each] for each in padded],
        np.array([[source for source, _ in each] for each in padded]),
    )


class _Mixed(NamedTuple):
    """Some terms' sums; ``shares`` turn a component's tilted figures into shares of its term."""

    terms: slice
    cases: slice
    sums: circle.Sums | pairs.Sums
    logs: Array
    shares: Array  # (term, component)
    is_trusted: Array


def _mix(weights: Array, plan: circle.Plan | pairs.Plan) -> Iterator[_Mixed]:
    """Sum the terms in turn. `weights` has axes (term, component), as the plan's cases run."""
    count = weights.shape[1]
    reached = np.cumsum(plan.nodes)[count - 1 :: count] * len(plan.means) // (2 * _CELLS_AT_ONCE)
    ends = [0, *(np.flatnonzero(np.diff(reached)) + 1).tolist(), len(weights)]
    for part in map(slice, ends, ends[1:]):
        cases = slice(count * part.start, count * part.stop)
        sums = plan.take(cases).sums()
        scales = sums.log_scale.reshape(-1, count)
        peak = np.where(weights[part] > 0, scales, -np.inf).max(axis=1, keepdims=True)
        relative = np.exp(np.minimum(scales - peak, _LARGEST_LOG))
        weighted = weights[part] * relative
        total = (weighted * sums.value.reshape(-1, count)).sum(axis=1)
        is_trusted = (weighted * sums.error.reshape(-1, count)).sum(axis=1) < _TRUSTED * total
        total = np.where(is_trusted, total, 1.0)
        shares = np.where(is_trusted[:, None], relative / total[:, None], 0.0)
        yield _Mixed(part, cases, sums, np.log(total) + peak[:, 0], shares, is_trusted)


def _log_mixtures(weights: Array, plan: circle.Plan | pairs.Plan) -> Array:
    """Return the log-probabilities, with NaN for those that are left to a general sum."""
    return np.concatenate(
        [np.where(each.is_trusted, each.logs, np.nan) for each in _mix(weights, plan)]
    )


def _plan(
    form: Form,
    means: Array,
    shapes: Array,
    copies: Array,
    wanted: Array,
    with_derivatives: bool = False,
) -> circle.Plan | pairs.Plan:
    """Plan the sums; the arrays have a factor first and a component last."""
    copies = np.broadcast_to(copies[-1], means.shape[1:]).ravel()
    means, shapes = (each.reshape(len(each), -1) for each in (means, shapes))
    wanted = wanted.repeat(means.shape[1] // len(wanted))
    if form.is_pair:
        return pairs.plan(means, shapes, wanted, copies, with_derivatives)
    return circle.plan(means, shapes, wanted)


def _copies(form: Form, past: Array) -> Array:
    """How often each factor is repeated, with axes (factor, term, component)."""
    return np.column_stack([past, np.ones(len(past))])[:, form.sources].transpose(2, 0, 1)


def log_transitions(form: Form, past: Array, present: Array, size: int) -> Array:
    """Return log-probabilities with axes (term, batch), and NaN for those that are doubtful."""
    count, width = form.sources.shape
    weights, means, shapes = (
        np.empty((len(past), size, count)),
        *np.empty((2, width, len(past), size, count)),
    )
    for component, (weight, factors) in enumerate(zip(form.weights, form.factors, strict=True)):
        weights[..., component] = weight
        for place, factor in enumerate(factors):
            means[place, ..., component], shapes[place, ..., component] = factor
    copies = _copies(form, past)[:, :, None]
    plan = _plan(form, means * copies, shapes / np.maximum(copies, 1), copies, present)
    return _log_mixtures(weights.reshape(-1, count), plan).reshape(-1, size)


def _shared(by_case: Array, shares: Array) -> Array:
    """Turn rows of the cases' figures into shares of their terms, with a term's axis first."""
    return np.asarray(by_case.T.reshape(*shares.shape, -1) * shares[..., None])


def expand(
    form: Form,
    coefficients: Array,
    is_free: Array,
    past: Array,
    present: Array,
    weights: Array,
    scales: Array | None,
) -> Expansion:
    """Differentiate in the form's `coefficients`; `scales` multiply the innovation's mean."""
    count, width = form.sources.shape
    table = coefficients.reshape(count, -1)
    shaped = np.flatnonzero(is_free.reshape(count, -1)[:, 1 + width :].any(axis=0))
    # The places, among each component's coefficients, of those that the sums differentiate in.
    own = np.concatenate([1 + np.arange(width), 1 + width + shaped])
    places = table.shape[1] * np.arange(count)[:, None] + own
    heads = table.shape[1] * np.arange(count)
    logs, hessian = np.full(len(past), np.nan), np.zeros((len(coefficients),) * 2)
    gradient = np.zeros((len(past), len(coefficients)))
    with_mean = None if scales is None else np.zeros_like(gradient)
    for rows in chunks(len(past), 16 * form.sources.size):
        units = _copies(form, past[rows])
        shapes = table.T[1 + width :, None] / np.maximum(units, 1)
        if scales is not None:
            units[0] = scales[rows, None]
        mixing = np.broadcast_to(table[:, 0], units.shape[1:])
        plan = _plan(form, table.T[1 : 1 + width, None] * units, shapes, units, present[rows], True)
        for found in _mix(mixing, plan):
            terms, shares = (
                slice(rows.start + found.terms.start, rows.start + found.terms.stop),
                found.shares,
            )
            slopes = found.sums.derivatives(units.reshape(width, -1)[:, found.cases], shaped)
            logs[terms] = np.where(found.is_trusted, found.logs, np.nan)
            by_case = _shared(slopes.gradient, shares)
            first = np.zeros((len(shares), len(coefficients)))
            first[:, heads] = shares * found.sums.value.reshape(-1, count)
            first[:, places] = by_case * table[:, :1]
            gradient[terms] = first
            hessian -= (first.T * weights[terms]) @ first
            for component, block in enumerate(places):
                pull = weights[terms, None] * shares * (np.arange(count) == component) * table[:, 0]
                hessian[block[:, None], block] += slopes.hessian(pull.ravel())
                across = weights[terms] @ by_case[:, component]
                hessian[heads[component], block] += across
                hessian[block, heads[component]] += across
            if with_mean is not None:
                # A shift of the log mean moves each component's first mean in proportion.
                second = -(first[:, heads + 1] @ table[:, 1])[:, None] * first
                second[:, heads] += by_case[..., 0] * table[:, 1]
                moved = _shared(slopes.with_first_mean(), shares)
                second[:, places] += moved * table[:, :1] * table[:, 1:2]
                with_mean[terms] = second
    return Expansion(logs, gradient, hessian, with_mean)


def log_bridges(forms: Sequence[Form], before: Array, present: Array, size: int) -> Array | None:
    """Return `log_transitions` across as many steps as there are `forms`, the latest first.

    This needs one component, whose thinning maps t = 1 − s to a t/(1 + b t), as binomial and
    negative binomial thinning do. Such maps compose, and turn a factor into two.
    """
    *_, unit = forms[0].factors[0]
    is_simple = len(forms[0].weights) == 1 and np.count_nonzero(forms[0].sources >= 0) == 1
    if not is_simple or abs(unit.shape) != 1:
        return None
    a, b, factors = 1.0, 0.0, []
    for form in forms:
        for mean, shape in form.factors[0][:-1]:
            if unit.shape < 0 or form is forms[0]:
                factors.append(Factor(a * mean, shape))
            elif np.all(shape):
                factors += [Factor(a * mean + b / shape, shape), Factor(-b / shape, -shape)]
            else:
                return None
        a, b = a * unit.mean, b + a * unit.mean * (unit.shape > 0)
    x = before[:, None]
    # Each of the x units has the PGF (1 + (b − a) t)/(1 + b t).
    factors.append(Factor(x * (a - b), -1 / np.maximum(x, 1)))
    if unit.shape > 0:
        factors.append(Factor(x * b, 1 / np.maximum(x, 1)))
    means, shapes = np.empty((2, len(factors), len(before), size))
    for place, factor in enumerate(factors):
        means[place], shapes[place] = factor
    means, shapes = (each.reshape(len(factors), -1) for each in (means, shapes))
    plan = circle.plan(means, shapes, present.repeat(size))
    return _log_mixtures(np.ones((means.shape[1], 1)), plan).reshape(-1, size)

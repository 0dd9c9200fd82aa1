"""The derivatives of a log-likelihood, where something is quicker than plain differences.

Two things can be. Terms may differentiate themselves, in a few coefficients of their rule. And if
covariates and feedback reach a term only through its innovation's mean, shifting all the log means
at once gives every term's derivative in its own, and the chain rule does the rest.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from countar.estimators.differences import Stencil
from countar.estimators.problem import Problem
from countar.families.row_means import LogMeans, RowMeans
from countar.numerics.arrays import Array
from countar.parameters.chart import Box, Chart
from countar.processes.dynamics import Expansion
from countar.processes.schedule import Batch, Expander, ScheduledTerms

_Batches: TypeAlias = Callable[[Array], Batch[Any]]
# Across a gap of up to this many steps, each step's mean is shifted by itself.
_SHORT_GAP = 3


def likelihood_derivatives(
    problem: Problem, chart: Chart, crossed: bool
) -> Callable[[Array], Expansion] | None:
    """Return the terms' derivatives at any coordinates, or None if plain differences serve best.

    Unless `crossed`, the chart's own curvature is taken along its axes only.
    """
    terms = problem.terms
    if not isinstance(terms, ScheduledTerms):
        return None
    if (means := problem.family.row_means(problem.sample)) is not None:
        return _ThroughMeans(terms, means, chart, crossed)

    def batches(points: Array) -> Batch[Any]:
        return terms.batch(chart.decode(points))

    if (expander := terms.expander(batches(_anywhere(chart.box)))) is None:
        return None
    return lambda z: _expanded(terms, expander, batches, batches, z, chart.box, crossed, None)


def is_expanded(derivatives: Callable[[Array], Expansion]) -> bool:
    """Tell whether terms differentiate themselves in these `likelihood_derivatives`."""
    return not isinstance(derivatives, _ThroughMeans) or derivatives.expander is not None


def _anywhere(box: Box) -> Array:
    return box.clip(np.full(len(box.low), 0.5))[:, None]


def _differenced(
    terms: ScheduledTerms[Any], batches: _Batches, z: Array, box: Box
) -> tuple[Expansion, Stencil]:
    """Return the terms' derivatives by plain differences."""
    stencil = Stencil(lambda points: terms.loglik_under(batches(points)), z, box)
    return Expansion(stencil.value, stencil.jacobian, stencil.curvature(terms.weights)), stencil


def _expanded(
    terms: ScheduledTerms[Any],
    expander: Expander[Any],
    rules: _Batches,
    batches: _Batches,
    z: Array,
    box: Box,
    crossed: bool,
    scales: Array | None,
) -> Expansion:
    """Chain the terms' own derivatives to `z`; with `scales`, its first entry shifts their log."""
    inner = Stencil(lambda at: expander.coefficients(rules(at)), z, box, crossed, True)
    if not inner.is_smooth:  # the terms may be smooth all the same
        found, stencil = _differenced(terms, batches, z, box)
        with_mean = None if scales is None else stencil.second_derivatives_with(0)
        return Expansion(found.value, found.gradient, found.hessian, with_mean)
    slopes = inner.jacobian
    value, gradient, hessian, with_mean = expander.expand(inner.value, slopes.any(axis=1), scales)
    hessian = slopes.T @ hessian @ slopes + inner.curvature(terms.weights @ gradient)
    if with_mean is not None:
        with_mean = with_mean @ slopes + gradient @ inner.second_derivatives_with(0)
    gradient = gradient @ slopes
    if len(rest := np.flatnonzero(np.isnan(value))):
        found, stencil = _differenced(terms.take(rest), batches, z, box)
        value[rest], gradient[rest], hessian = found.value, found.gradient, hessian + found.hessian
        if with_mean is not None:
            with_mean[rest] = stencil.second_derivatives_with(0)
    return Expansion(value, gradient, hessian, with_mean)


class _Group:
    """Terms that depend on the means of their last `reach` steps at most."""

    def __init__(self, terms: ScheduledTerms[Any], which: Array, reach: int, rest: Box) -> None:
        self.which, self.reach = which, reach
        self.terms = terms if len(which) == len(terms.present) else terms.take(which)
        # The step of each term's mean, the latest first; one that it does not reach has no slope.
        self.steps = terms.sample.times[which] - np.minimum(
            np.arange(reach)[:, None], terms.spans[which] - 1
        )
        self.shifted = np.zeros(len(terms.sample), dtype=int)
        for back in range(reach - 1, 0, -1):
            self.shifted[self.steps[back][terms.spans[which] > back]] = back
        bounds = zip((-np.inf, np.inf, 1.0), (rest.low, rest.high, rest.floor), strict=True)
        self.box = Box(*(np.append([first] * reach, later) for first, later in bounds))


class _ThroughMeans:
    def __init__(
        self, terms: ScheduledTerms[Any], means: RowMeans, chart: Chart, crossed: bool
    ) -> None:
        self._terms, self._means, self._chart, self._crossed = terms, means, chart, crossed
        self._direct = np.flatnonzero(~np.isin(chart.names, means.names))
        # A chart may bend sharply next to an edge, and its differences have digits to spare.
        box, spans = chart.box, terms.spans
        self._fine_box = replace(box, floor=np.where(box.high == 1, 0.01, 1) * box.floor)
        kinds = (np.flatnonzero(each) for each in (spans == 1, (spans > 1) & (spans <= _SHORT_GAP)))
        self._groups = [
            _Group(terms, which, int(spans[which].max()), box.take(self._direct))
            for which in kinds
            if len(which)
        ]
        self._long = np.flatnonzero(spans > _SHORT_GAP)
        self._long_terms = terms.take(self._long) if len(self._long) else None
        self.expander = None
        if means.is_scalable and self._groups and self._groups[0].reach == 1:
            unit = means.batch(chart.decode(_anywhere(box)), np.zeros((1, 1)))
            self.expander = self._groups[0].terms.expander(unit)

    def _inner(self, group: _Group, z: Array, log_means: Array) -> tuple[Expansion, list[Array]]:
        """Differentiate in the shifts and the direct coordinates; list the rows with each shift."""

        def batches(
            points: Array, logs: Array = log_means[:, None], shifted: Any = group.shifted
        ) -> Batch[Any]:
            whole = np.repeat(z[:, None], points.shape[1], axis=1)
            whole[self._direct] = points[group.reach :]
            return self._means.batch(
                self._chart.decode(whole), logs + points[shifted if group.reach > 1 else 0]
            )

        start = np.append(np.zeros(group.reach), z[self._direct])
        if group.reach > 1 or self.expander is None:
            found, stencil = _differenced(group.terms, batches, start, group.box)
            return found, [stencil.second_derivatives_with(back) for back in range(group.reach)]
        scales, rules = (
            np.exp(log_means[group.steps[0]]),
            lambda points: batches(points, np.zeros((1, 1))),
        )
        found = _expanded(
            group.terms, self.expander, rules, batches, start, group.box, self._crossed, scales
        )
        assert found.with_mean is not None
        return found, [found.with_mean]

    def __call__(self, z: Array) -> Expansion:
        chart, direct, count = self._chart, self._direct, len(self._terms.present)
        parameters = Stencil(chart.vector, z, self._fine_box, self._crossed, True)
        means: LogMeans = self._means.at(
            dict(zip(chart.space.names, parameters.value, strict=True))
        )
        by_step = means.slopes @ parameters.jacobian
        value, gradient = np.empty(count), np.empty((count, len(z)))
        hessian, pull = np.zeros((len(z), len(z))), np.zeros(len(by_step))
        for group in self._groups:
            (found, with_shifts), reach = self._inner(group, z, means.value), group.reach
            weights, slopes = group.terms.weights[:, None], by_step[group.steps]
            own = np.einsum("ni,inz->nz", found.gradient[:, :reach], slopes)
            own[:, direct] += found.gradient[:, reach:]
            value[group.which], gradient[group.which] = found.value, own
            hessian[direct[:, None], direct] += found.hessian[reach:, reach:]
            for back, rows in enumerate(with_shifts):
                rows, steps = weights * rows, group.steps[back]
                pull[steps] += weights[:, 0] * found.gradient[:, back]
                hessian += slopes[back].T @ np.einsum("ni,inz->nz", rows[:, :reach], slopes)
                across = slopes[back].T @ rows[:, reach:]
                hessian[:, direct] += across
                hessian[direct] += across.T
        hessian += parameters.jacobian.T @ means.curvature(pull) @ parameters.jacobian
        hessian += parameters.curvature(pull @ means.slopes)
        if (terms := self._long_terms) is not None:
            found, _ = _differenced(terms, lambda at: terms.batch(chart.decode(at)), z, chart.box)
            value[self._long], gradient[self._long] = found.value, found.gradient
            hessian += found.hessian
        return Expansion(value, gradient, hessian)

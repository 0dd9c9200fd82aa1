"""Derivatives in many regression coefficients, at the cost of one.

If each term depends on them only through its own innovation's mean, shifting all the log means at
once gives every term's derivative in its own, and the chain rule does the rest.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from countar.estimators.differences import Shape, Stencil
from countar.families.row_means import RowMeans
from countar.numerics.arrays import Array
from countar.parameters.chart import Box, Chart
from countar.processes.dynamics import Terms


class RowwiseDerivatives:
    """Makes the local shape of the log-likelihood's terms."""

    def __init__(self, terms: Terms, means: RowMeans, chart: Chart) -> None:
        self._terms, self._means, self._chart = terms, means, chart
        self._direct = np.flatnonzero(~np.isin(chart.names, means.names))
        # A chart may bend sharply next to an edge, and its differences have digits to spare.
        self._fine_box = replace(
            chart.box, floor=np.where(chart.box.high == 1, 0.01, 1) * chart.box.floor
        )
        rest = chart.box.take(self._direct)
        bounds = zip((-np.inf, np.inf, 1.0), (rest.low, rest.high, rest.floor), strict=True)
        self._box = Box(*(np.append(first, later) for first, later in bounds))

    def __call__(self, z: Array) -> Shape:
        chart, direct = self._chart, self._direct
        log_means = self._means.at(chart.decode(z))

        def terms(points: Array) -> Array:
            whole = np.repeat(z[:, None], points.shape[1], axis=1)
            whole[direct] = points[1:]
            shifted = log_means.value[:, None] + points[0]
            return self._means.loglik(self._terms, chart.decode(whole), shifted)

        inner = Stencil(terms, np.append(0.0, z[direct]), self._box)
        parameters = Stencil(chart.vector, z, self._fine_box, at_once=True)
        slopes = log_means.slopes @ parameters.jacobian
        by_mean = inner.jacobian[:, 0]
        jacobian = by_mean[:, None] * slopes
        jacobian[:, direct] += inner.jacobian[:, 1:]

        def curvature(weights: Array) -> Array:
            with_mean, pull = weights[:, None] * inner.second_derivatives_with(0), weights * by_mean
            result = slopes.T @ (with_mean[:, :1] * slopes)
            result += parameters.jacobian.T @ log_means.curvature(pull) @ parameters.jacobian
            result += parameters.curvature(pull @ log_means.slopes)
            across = slopes.T @ with_mean[:, 1:]
            result[:, direct] += across
            result[direct] += across.T
            result[np.ix_(direct, direct)] += inner.curvature(weights)[1:, 1:]
            return result

        return _Chained(inner.value, jacobian, chart.box.sizes(z), curvature)


class _Chained(NamedTuple):
    value: Array
    jacobian: Array
    sizes: Array
    curvature: Callable[[Array], Array]

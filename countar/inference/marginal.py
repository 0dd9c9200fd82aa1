"""The fitted marginal law beside the observed one."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from countar.estimators.problem import Problem, Settings
from countar.exceptions import LimitError
from countar.families.base import Family
from countar.inference.bootstrap import refit, replicate
from countar.inference.outcome import TestResult
from countar.numerics.arrays import Array, Seed, Values, scalar
from countar.numerics.pmf_table import PmfTable, graded_edges
from countar.processes.dynamics import Predictor
from countar.processes.sample import Sample
from countar.processes.statistics import Statistics

# An average over windows that are far apart is held in about this many cells.
_AVERAGE_CELLS = 4096


class Moments(NamedTuple):
    mean: float
    var: float
    zeros: float
    acf: float


def observed_moments(statistics: Statistics) -> Moments:
    return Moments(statistics.mean, statistics.var, statistics.zeros, float(statistics.acf(1)[1]))


def _coarse(law: PmfTable) -> PmfTable:
    if law.width <= 4 * _AVERAGE_CELLS:
        return law
    low, high = law.edges[[0, -1]]
    return law.on(graded_edges(low, high - 1, np.log(high / max(low, 1)) / _AVERAGE_CELLS))


def average_law(predictor: Predictor, sample: Sample) -> PmfTable:
    """Return the mean of the one-step predictive laws over the likelihood's terms."""
    total = None
    for table in predictor.laws(sample.times):
        part = _coarse(table.total(np.full(len(table.probabilities), 1 / len(sample.times))))
        total = part if total is None else _coarse(PmfTable.stack([total, part]).total(np.ones(2)))
    assert total is not None
    return total


def fitted_moments(
    family: Family, values: Values, sample: Sample, predictor: Predictor
) -> tuple[Moments, bool]:
    """Return the model's moments, and whether they are those of a stationary law."""
    if family.has_exact_marginal:
        dynamics = family.stationary(values)
        try:
            zeros = scalar(dynamics.chance_of_zero())
            return Moments(
                scalar(dynamics.mean), scalar(dynamics.var), zeros, scalar(dynamics.acf(1)[1])
            ), True
        except LimitError:
            pass
    times = sample.times
    mean, var = predictor.moments(times)
    spread = float(var.mean() + mean.var())
    # Given the past, E[y(t) y(t − 1)] is the one-step mean times y(t − 1).
    paired = sample.has_past([1])[times]
    before = sample.values[times[paired] - 1]
    acf = (
        np.mean((mean[paired] - mean.mean()) * (before - before.mean()))
        / np.sqrt(spread * before.var())
        if paired.any()
        else np.nan
    )
    return Moments(
        float(mean.mean()), spread, float(predictor.chances_of_zero(times).mean()), float(acf)
    ), False


def marginal_law(family: Family, values: Values, sample: Sample) -> tuple[PmfTable, Array]:
    """Return the stationary law, or failing that the average predictive one, and its data."""
    if family.has_exact_marginal:
        try:
            return family.stationary(values).marginal(), sample.present
        except LimitError:
            pass
    return average_law(family.dynamics(values).predictor(sample), sample), sample.values[
        sample.times
    ]


def pooled_cells(law: PmfTable, size: int, min_expected: float) -> Array:
    """Return each cell's smallest value; the first and last cell take in the tails."""
    cumulative = law.cumulative[0] * size
    # Large counts would give very many cells, and beyond 2 n^0.4 a χ² test only loses power.
    least = max(min_expected, size**0.6 / 2 if law.var[0] > 100 else 0)
    starts, reached = [0], 0.0
    while (end := int(np.searchsorted(cumulative, reached + least))) < law.width:
        if size - (reached := cumulative[end]) < least:
            break
        starts.append(end + 1)
    return law.edges[starts]


def _frequencies(law: PmfTable, data: Array, lows: Array) -> tuple[Array, Array]:
    observed = np.bincount(np.searchsorted(lows[1:], data, side="right"), minlength=len(lows))
    below = np.append(0, law.cumulative[0])[np.searchsorted(law.edges, lows[1:])]
    return observed, np.diff(below, prepend=0, append=1) * len(data)


def _pearson(observed: Array, expected: Array) -> float:
    return float(((observed - expected) ** 2 / expected).sum())


def _replicated_statistic(
    family: Family, values: Values, settings: Settings | None, min_expected: float, sample: Sample
) -> float:
    if settings is not None:
        values = refit(family, settings, sample).values
    law, data = marginal_law(family, values, sample)
    return _pearson(*_frequencies(law, data, pooled_cells(law, len(data), min_expected)))


def marginal_test(
    problem: Problem,
    values: Values,
    settings: Settings | None,
    repetitions: int,
    min_expected: float,
    n_jobs: int | None,
    rng: Seed,
) -> TestResult:
    """Compare frequencies by Pearson's χ²; `settings` is None if nothing was estimated on them."""
    family, sample = problem.family, problem.sample
    law, data = marginal_law(family, values, sample)
    lows = pooled_cells(law, len(data), min_expected)
    observed, expected = _frequencies(law, data, lows)
    if len(lows) < 2:
        raise ValueError(
            f"The test needs two cells that each expect min_expected={min_expected:g} values; the "
            "sample gives one."
        )
    statistic = _pearson(observed, expected)
    estimated = 0 if settings is None else len(set(family.marginal_names) - set(settings.fixed))
    df = len(lows) - 1 - estimated
    classical = float(stats.chi2.sf(statistic, df)) if df > 0 else np.nan
    details = {
        "df": max(df, 0),
        "pvalue_iid": classical,
        "cells": lows,
        "observed": observed,
        "expected": expected,
    }
    if not repetitions:
        return TestResult(
            "Marginal χ² test; the p-value does not allow for serial dependence",
            statistic,
            classical,
            details,
        )
    refits = None if settings is None else replace(settings.for_refits(), start=values)
    analyse = partial(_replicated_statistic, family, values, refits, min_expected)
    found = replicate(analyse, family, values, sample, repetitions, n_jobs, rng)
    null = np.array([each for each in found if not isinstance(each, str)])
    if len(null) < repetitions / 2:
        reason = next(each for each in found if isinstance(each, str))
        raise ValueError(f"Most bootstrap replicates failed: {reason} Use repetitions=0.")
    scale = null.var(ddof=1) / (2 * null.mean())
    return TestResult(
        "Marginal χ² test; the p-value allows for serial dependence by a parametric bootstrap",
        statistic,
        float(stats.chi2.sf(statistic / scale, null.mean() / scale)),
        details | {"failed": repetitions - len(null)},
    )

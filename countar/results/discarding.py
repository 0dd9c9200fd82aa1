"""A fit without its sample, but for the last values that forecasts depend on."""

from dataclasses import replace

import numpy as np

from countar.exceptions import SeriesError
from countar.numerics.arrays import quietly
from countar.numerics.tables import PmfTable
from countar.processes.dynamics import UnknownPastError
from countar.results.fit import Fit


@quietly
def without_data(fit: Fit) -> Fit:
    """Return a fit that keeps its estimates, summary and forecasts."""
    total, length = len(fit.sample), _length_that_forecasts_need(fit)
    estimate = replace(fit.estimate, family=fit.family.cut(total - length, total), cov=fit.cov)
    return Fit(fit.specification.tail(length), estimate, fit.settings, fit.inherited, fit.facts)


def _length_that_forecasts_need(fit: Fit) -> int:
    """Find how many last values give the same forecast as all; a filter forgets the rest."""
    sample, order = fit.sample, fit.family.order
    total = len(sample)

    def last_law(length: int) -> PmfTable:
        # Past the end, any row of covariates will do to compare two states.
        family = fit.family.cut(total - length, total)
        if (covariates := fit.covariates) is not None:
            rows = np.minimum(np.arange(total - length, total + order + 1), total - 1)
            family = family.with_design(covariates.design[rows], covariates.offset[rows])
        predictor = family.dynamics(fit.values).predictor(sample.cut(total - length, total))
        return next(predictor.forecasts([length], order + 1))

    length = order + total - 1 - int(np.flatnonzero(sample.observed)[-1])
    try:
        whole = last_law(total)
    except SeriesError:
        return min(length, total)  # there is no forecast to preserve
    while length < total:
        try:
            full, short = np.split(PmfTable.stack([whole, last_law(length)]).probabilities, 2)
            if abs(full - short).max() < 1e-14:
                return length
        except UnknownPastError:
            pass
        length *= 2
    return total

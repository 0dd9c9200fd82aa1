"""Signs in the residuals that a model does not suit its series."""

import numpy as np
from scipy import stats

from countar.data.covariates import with_time_terms
from countar.data.seasonality import Rhythm, Season, rhythms_of, with_dummies, with_waves
from countar.numerics.arrays import quietly
from countar.results.record import Record

# Pearson residuals are cut off here, so that one outbreak makes no season.
_FARTHEST = 4.0
# A season is plain if its p-value is below this, and it explains this share of the variance.
_PLAIN, _LEAST_SHARE = 1e-3, 0.01


def _trial_terms(rhythm: Rhythm) -> Season:
    waves = list(with_waves(Season(), rhythm))[:3]
    dummies = list(with_dummies(Season(), rhythm)) if rhythm.places <= 24 else []
    return (dummies or waves[::-1] or [Season()])[0]


@quietly
def season_left(fit: Record) -> str:
    """Say which season plainly remains in the residuals, by an F test, and how to model it."""
    times = fit.forecaster.sample.times
    residuals = np.clip(fit.pearson[times], -_FARTHEST, _FARTHEST)
    for rhythm in rhythms_of(fit.timeline, None, 0, len(fit.timeline)):
        season = _trial_terms(rhythm)
        if (covariates := with_time_terms(None, fit.observations, season.keywords)) is None:
            continue
        columns = covariates.design.matrix[times]
        slopes, _, rank, _ = np.linalg.lstsq(columns, residuals)
        share, spare = np.var(columns @ slopes) / np.var(residuals), len(times) - rank
        ratio = share / (1 - share) * spare / (rank - 1)
        if share > _LEAST_SHARE and stats.f.sf(ratio, rank - 1, spare) < _PLAIN:
            return f"A {rhythm.name} remains in the residuals; try {season.advice}."
    return ""

"""Forecasts from a rolling origin, none of which uses a value from its origin on."""

from functools import partial
from typing import NamedTuple

import numpy as np

from countar.exceptions import SeriesError
from countar.inference.calibration import ranked_probability_score
from countar.inference.forecaster import Forecaster
from countar.inference.runner import run
from countar.numerics.arrays import Array, quietly
from countar.numerics.pmf_table import PmfTable

# Forecast tables do not resolve probabilities below this.
_LEAST_PROBABILITY = 1e-15


class RollingForecasts(NamedTuple):
    """A row for each forecast step; `floored` log losses are only lower bounds."""

    targets: Array
    columns: dict[str, Array]
    unconverged: int
    floored: int


def _rate(table: PmfTable, outcome: int, alpha: float) -> dict[str, float]:
    y, error = np.array([outcome]), outcome - table.mean[0]
    lower, upper = table.quantile(alpha / 2)[0], table.quantile(1 - alpha / 2)[0]
    return {
        "observed": outcome,
        "mean": table.mean[0],
        "median": table.quantile(0.5)[0],
        "lower": lower,
        "upper": upper,
        "error": error,
        "squared": error**2,
        "absolute": abs(error),
        "log": -np.log(max(table.at(y)[0], _LEAST_PROBABILITY)),
        "rps": ranked_probability_score(table, y)[0],
        "covered": lower <= outcome <= upper,
    }


@quietly
def _forecast_block(
    forecaster: Forecaster, horizon: int, window: int | None, alpha: float, block: tuple[int, Array]
) -> RollingForecasts:
    end, origins = block
    trained = forecaster.refit(0 if window is None else max(end - window, 0), end)
    sample, targets = forecaster.sample, origins + horizon - 1
    tables = trained.forecasts(origins.tolist(), horizon)
    rows = [
        _rate(table.take(slice(-1, None)), int(sample.values[t]), alpha)
        for t, table in zip(targets, tables, strict=True)
    ]
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    # One step ahead, the likelihood has the log loss however unlikely the outcome is.
    exact = -trained.log_probabilities(targets) if horizon == 1 else np.full(len(targets), np.nan)
    inexact = np.isnan(exact)
    columns["log"] = np.where(inexact, columns["log"], exact)
    floored = inexact & (columns["log"] >= -np.log(_LEAST_PROBABILITY))
    return RollingForecasts(targets, columns, int(not trained.converged), int(floored.sum()))


def rolling_forecasts(
    forecaster: Forecaster,
    start: int,
    horizon: int,
    every: int | None,
    window: int | None,
    alpha: float,
    n_jobs: int,
) -> RollingForecasts:
    """Estimate before `start`, and again `every` so many steps."""
    origins = np.arange(start, len(forecaster.sample) - horizon + 1)
    has_outcome = forecaster.sample.observed[origins + horizon - 1]
    origins = origins[forecaster.can_forecast(origins, horizon) & has_outcome]
    if not len(origins):
        raise SeriesError("no observed value after start can be forecast.")
    ends = np.full(len(origins), start) if every is None else origins - (origins - start) % every
    blocks = [(int(end), origins[ends == end]) for end in np.unique(ends)]
    parts = run(
        partial(_forecast_block, forecaster, horizon, window, alpha),
        blocks,
        n_jobs,
        "backtest",
    )
    return RollingForecasts(
        np.concatenate([part.targets for part in parts]),
        {name: np.concatenate([part.columns[name] for part in parts]) for name in parts[0].columns},
        sum(part.unconverged for part in parts),
        sum(part.floored for part in parts),
    )

"""Series of the shapes that people fit: covariates, several lags, outbreaks and gaps.

Each is simulated, unless a folder holds the real one as a CSV with the name and column below.
"""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import countar as ca

FILES = {
    "injuries": ("serbia_accidents_2016_2025", "injury"),
    "accidents": ("serbia_accidents_2016_2025", "total"),
    "measles": ("measles_nrw", "count"),
    "influenza": ("influenza_nrw", "count"),
    "front seats": ("uk_road_casualties", "front_ksi"),
    "drivers": ("uk_road_casualties", "drivers_killed"),
}


class Case(NamedTuple):
    """`fit` takes the series and its covariates; ARIMA gets those and the same `lags`."""

    label: str
    fit: object
    y: np.ndarray
    exog: np.ndarray | None
    lags: object
    target: float


def pairs(length, period, count):
    angles = 2 * np.pi / period * np.outer(np.arange(length), np.arange(1, count + 1))
    return np.hstack([np.sin(angles), np.cos(angles)])


def dummies(length, period):
    return np.eye(period)[np.arange(length) % period, 1:]


def simulated(length, median, period, season, spread, memory, seed):
    """Over-dispersed counts about a seasonal level that wanders, as no model here assumes."""
    rng = np.random.default_rng(seed)
    level = np.zeros(length)
    for t in range(1, length):
        level[t] = memory * level[t - 1] + spread * np.sqrt(1 - memory**2) * rng.normal()
    mean = median * np.exp(season * np.sin(2 * np.pi * np.arange(length) / period) + level)
    return rng.poisson(mean * rng.gamma(200, 1 / 200, length)).astype(float)


def series(folder):
    """Return each series by its name in `FILES`."""
    if folder is not None:
        return {
            name: pd.read_csv(Path(folder) / f"{file}.csv")[column].to_numpy(float)
            for name, (file, column) in FILES.items()
        }
    shapes = [
        (3653, 35, 365.25, 0.2, 0.12, 0.6),
        (3653, 92, 365.25, 0.08, 0.14, 0.5),
        (646, 3, 52.18, 0.7, 1.4, 0.96),
        (646, 2, 52.18, 4.0, 1.8, 0.95),
        (192, 820, 12, 0.12, 0.14, 0.9),
        (192, 120, 12, 0.18, 0.1, 0.8),
    ]
    return {name: simulated(*shapes[seed], seed) for seed, name in enumerate(FILES)}


def inar(label, y, exog, lags, target, innovation="negbin", **keywords):
    build = partial(ca.INAR, lags=lags, innovation=innovation, **keywords)
    return Case(label, lambda y, exog: build(y, exog).fit(), y, exog, lags, target)


def cases(folder=None):
    """Return the cases, with their targets as multiples of ARIMA's time."""
    injuries, accidents, measles, influenza, front, drivers = series(folder).values()
    days = np.hstack([dummies(len(injuries), 7), pairs(len(injuries), 365.25, 2)])
    scattered, stretch = injuries[:730].copy(), measles[:260].copy()
    scattered[np.random.default_rng(0).choice(np.arange(5, 725), 32, replace=False)] = np.nan
    stretch[60:72] = np.nan
    weeks = pairs(len(influenza), 52.18, 2)

    def select(y, exog):
        return ca.select_model(y).best

    return [
        inar("injuries: lag 1, weekdays, 2 pairs", injuries, days, 1, 1),
        inar("injuries: 2 lags", injuries, days, 2, 3),
        inar("injuries: lags 1 and 7", injuries, days, [1, 7], 2),
        inar("injuries: lag 1 with feedback", injuries, days, 1, 3, feedback=True),
        inar("accidents: Poisson, 7 lags", accidents, None, 7, 5, "poisson"),
        inar("injuries: 730 days, 32 missing", scattered, dummies(730, 7), 1, 2),
        inar("measles: 2 lags, 1 pair", measles, pairs(len(measles), 52.18, 1), 2, 3),
        inar("measles: 260 weeks, 12 in a row missing", stretch, pairs(260, 52.18, 2), 1, 5),
        inar("influenza: lag 1, 2 pairs", influenza, weeks, 1, 10),
        inar("influenza: negbin thinning", influenza, weeks, 1, 10, thinning="negbin"),
        inar("front seats: lags 1 and 12, months", front, dummies(len(front), 12), [1, 12], 2),
        Case("drivers: Poisson INSB", lambda y, exog: ca.INSB(y).fit(), drivers, None, 1, 10),
        Case("drivers: select_model", select, drivers, None, 1, 100),
        Case("influenza: select_model", select, influenza, None, 1, 200),
    ]

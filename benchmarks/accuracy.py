"""Score forecasts of the last quarter of each series, with parameters from the first three.

    python benchmarks/accuracy.py [FOLDER] [--horizons 1 6 12] [--columns 3]
    python benchmarks/accuracy.py --panel FILE

Without a folder the shipped series are used. In a folder, each CSV file has its dates in the first
column, and the first few columns of counts are scored. A panel has a column for each item, and its
last six steps are held out. Scores are mean log losses, so lower is better.
"""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA

import countar as ca

SHIPPED = {
    "cholera": ["count", "diarrhoea"],
    "coal_disasters": ["count"],
    "dortmund": ["goals_for", "goals_against"],
    "road_casualties": ["van_killed", "drivers_killed", "front_ksi", "rear_ksi"],
    "strikes": ["count"],
}
PERIODS = {"D": 7, "MS": 12, "QS": 4}
HELD_OUT, ORIGINS = 6, 10
INTEGRATED = partial(ca.INGARCH, distribution="negbin", integrated=True)
PANEL_MODELS = {
    "separate fits": (INTEGRATED, []),
    "shared obs.L1 and r": (INTEGRATED, ["obs.L1", "r"]),
    "a trend, all shared": (partial(INTEGRATED, trend="ct"), ["const", "trend", "obs.L1", "r"]),
}


def read(path):
    frame = pd.read_csv(path, index_col=0)
    dates = pd.to_datetime(frame.index.astype(str), format="ISO8601", errors="coerce")
    if not dates.hasnans and (freq := pd.infer_freq(dates)):
        return frame.set_axis(dates).asfreq(freq)
    return frame.reset_index(drop=True)


def series_in(folder, most):
    if folder is None:
        for name, columns in SHIPPED.items():
            frame = ca.datasets.load(name)
            frame = frame if frame.index.dtype.kind == "M" else frame.reset_index(drop=True)
            yield from ((f"{name}:{each}", frame[each]) for each in columns)
        return
    for path in sorted(folder.glob("*.csv")):
        numbers = read(path).select_dtypes("integer")
        is_count = (numbers.min() >= 0) & (numbers.max() > 1) & (numbers.diff().mode().iloc[0] != 1)
        for column in numbers.columns[is_count][:most] if len(numbers.columns) else ():
            yield f"{path.stem}:{column}", numbers[column]


def seasonal_choices(y):
    """No terms, and dummies if the dates have a short season."""
    yield np.empty((len(y), 0))
    if period := PERIODS.get(str(getattr(y.index, "freqstr", "")).split("-")[0]):
        yield np.eye(period)[np.arange(len(y)) % period, 1:]


def negbin_glm(y, split):
    """A negative binomial regression on the log of the last count; BIC picks the season."""
    values, fits = y.to_numpy(float), []
    for season in seasonal_choices(y):
        x = np.column_stack([np.ones(len(y)), np.log1p(np.roll(values, 1)), season])
        model = sm.NegativeBinomial(values[1:split], x[1:split])
        fits.append((model.fit(disp=False, maxiter=500), x))
    fit, x = min(fits, key=lambda each: np.nan_to_num(each[0].bic, nan=np.inf))
    r, mean = 1 / max(fit.params[-1], 1e-8), fit.predict(x[split:])
    return -stats.nbinom.logpmf(values[split:], r, r / (r + mean)).mean()


def arima(y, split):
    """A Gaussian ARIMA, rounded to counts; BIC picks the orders and the season."""
    values, fits = y.to_numpy(float), []
    for season in seasonal_choices(y):
        x = np.column_stack([np.ones(len(y)), season])
        for order in ((1, 0, 0), (1, 0, 1), (2, 0, 1)):
            fits.append((ARIMA(values[:split], x[:split], order, trend="n").fit(), x))
    fit, x = min(fits, key=lambda each: each[0].bic)
    found, seen = fit.apply(values, x).get_prediction(split), values[split:]
    law = stats.norm(found.predicted_mean, found.se_mean)
    chances = np.where(seen > 0, law.sf(seen - 0.5), 1) - law.sf(seen + 0.5)
    return -np.log(np.maximum(chances, 1e-15)).mean()


def further_ahead(fit, y, split, horizons):
    """Scores from a few evenly spread origins, since each costs a simulation."""
    whole, rows = fit.append(y[split:]), []
    for origin in np.unique(np.linspace(split, len(y) - max(horizons), ORIGINS).astype(int)):
        found = whole.get_prediction(origin, origin + max(horizons) - 1, dynamic=True)
        lower, upper = found.conf_int().to_numpy().T
        for step in np.array(horizons) - 1:
            seen = y.iloc[origin + step]
            chance = max(-np.diff(found.sf([seen - 1, seen]))[step, 0], 1e-15)
            rows.append([step + 1, -np.log(chance), lower[step] <= seen <= upper[step]])
    return pd.DataFrame(rows, columns=["horizon", "log", "coverage"]).groupby("horizon").mean()


def score_series(series, horizons):
    nearest, later = {}, {}
    for name, y in series:
        split = 3 * len(y) // 4
        fits = {
            "auto_fit": ca.auto_fit(y[:split]),
            "INGARCH": ca.INGARCH(y[:split], distribution="negbin").fit(),
        }
        nearest[name] = {
            label: -fit.append(y[split:]).llf_obs[split:].mean() for label, fit in fits.items()
        } | {"negbin GLM": negbin_glm(y, split), "ARIMA": arima(y, split)}
        later[name] = pd.concat(
            {label: further_ahead(fit, y, split, horizons) for label, fit in fits.items()}
        )
    table = pd.DataFrame(nearest).T
    table.loc["mean"] = table.mean()
    print("One step ahead", table.round(3).to_string(), sep="\n")
    means = pd.concat(later).groupby(level=[1, 2]).mean()
    print("\nMeans by horizon, with the coverage of 95% intervals", means.round(3), sep="\n")


def score_panel(frame):
    """Complete items with ten steps of sales, some in the first and in the last fifteen."""
    sold = frame.dropna(axis=1) > 0
    frame = frame[sold.columns[(sold.sum() >= 10) & sold[:15].any() & sold[-15:].any()]]
    print(f"{frame.shape[1]} items; AIC is on the training steps")
    for label, (model, share) in PANEL_MODELS.items():
        start = time.perf_counter()
        many = ca.fit_many(frame[:-HELD_OUT], model, share=share)
        seconds = time.perf_counter() - start
        losses = [
            -fit.append(frame[name][-HELD_OUT:]).llf_obs[-HELD_OUT:]
            for name, fit in many.results.items()
        ]
        size = many.params.size - len(share) * (len(many.params) - 1)
        aic = 2 * (size - many.table["llf"].sum())
        print(f"{label:22} AIC {aic:9.0f}  log score {np.mean(losses):.4f}  {seconds:5.1f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--horizons", nargs="+", type=int, default=[1, 6, 12])
    parser.add_argument("--columns", type=int, default=3)
    parser.add_argument("--panel", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.panel:
        score_panel(read(options.panel))
    else:
        score_series(series_in(options.folder, options.columns), options.horizons)


if __name__ == "__main__":
    main()

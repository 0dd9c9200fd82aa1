"""One of every public object that pickles, and what a user can read off each.

A release's files are written once, by running this module with that release installed::

    python specimens.py FOLDER

Use the oldest supported pandas, whose frames every later one opens.
"""

import json
import pickle
import sys
import warnings
from contextlib import suppress
from functools import partial
from math import lgamma
from pathlib import Path

import numpy as np
import pandas as pd

import countar as ca
from countar import distributions as laws

STRIKES = ca.datasets.load("strikes")
Y, FUTURE = STRIKES["count"][:48], STRIKES[48:]
THRESHOLD = {"indicator": "threshold", "c": 2}


def _processes():
    one_lag = {"alpha.L1": 0.4, "theta": 0.5}
    yield "INAR", ca.INAR.process(one_lag)
    yield "INAR_lag_3", ca.INAR.process([0.4, 0.5, 2], lags=[3], innovation="negbin")
    for law, shape in {
        "geometric": {},
        "bernoulli": {},
        "logarithmic": {},
        "compoisson": {"nu": 1.5},
        "genpoisson": {"xi": 0.2},
        "zip": {"w": 0.2},
        "zinb": {"r": 2, "w": 0.2},
        laws.Pascal(2): {},
        laws.PowerSeries([1, 2, 3], name="listed"): {},
    }.items():
        yield f"INAR_{getattr(law, 'name', law)}", ca.INAR.process(one_lag | shape, innovation=law)
    thinnings = {"negbin": {}, "poisson": {}, "mixed": {"p": 0.5}, "dependent": {"dependence": 0.5}}
    for thinning, shape in thinnings.items():
        yield f"INAR_{thinning}_thinning", ca.INAR.process(one_lag | shape, thinning=thinning)
    yield "GINAR", ca.GINAR.process([0.3, 1])
    yield "DCGINAR", ca.DCGINAR.process([0.3, 1, 0.5])
    yield "MixGINAR", ca.MixGINAR.process([0.3, 1, 0.5])
    for kind in (ca.NBINAR, ca.NBIINAR, ca.NBRCINAR):
        yield kind.__name__, kind.process([0.3, 0.5, 2])
    yield "GPQINAR", ca.GPQINAR.process([0.3, 1, 0.2])
    yield "CPoINAR", ca.CPoINAR.process([0.3, 1, 0.6], lags=2)
    yield "NIINAR", ca.NIINAR.process([0.3, 1, 0.6])
    yield "NIINAR_threshold", ca.NIINAR.process([0.3, 1], **THRESHOLD)
    yield "INSB", ca.INSB.process([0.3, 0.4, 0.6], innovation="geometric")
    yield "INSB_level", ca.INSB.process([0.3, 1], **THRESHOLD).components["x"]
    yield "TINAR", ca.TINAR.process([0.2, 0.5, 1, 0.5])
    yield "TINAR_y", ca.TINAR.process([0.2, 0.5, 1, 0.5]).components["y"]


def _innovations():
    plain = [name for name in laws.__all__ if name not in ("Binomial", "Pascal", "PowerSeries")]
    yield from ((name, getattr(laws, name)()) for name in plain)
    yield "Binomial", laws.Binomial(7)
    yield "Pascal", laws.Pascal(2)
    yield "PowerSeries_listed", laws.PowerSeries([0, 1, 2, 1], (1, 4), name="hump")
    yield "PowerSeries_function", laws.PowerSeries(lgamma, (3, 9), 5.0)


def _fits():
    gappy = Y.astype(float).mask(Y.index.isin(Y.index[[5, 6, 46]]))
    yield "gaps", ca.INAR(gappy, innovation="negbin").fit()
    yield "array", ca.NBIINAR(Y.to_numpy()).fit("yw")
    yield "periods", ca.CGINAR(Y.to_period("M"), lags=2).fit("cls")
    yield "seasons", ca.INAR(Y[2:], STRIKES["output"][2:48], trend="ct", seasonal=True).fit()
    hours = pd.date_range("2021-03-27", periods=48, freq="h", tz="Europe/Berlin")
    yield "hours", ca.INAR(Y.set_axis(hours), seasonal=True, period=4).fit(cov_type="robust")
    yield "formula", ca.INAR.from_formula("count ~ center(output)", STRIKES[:48]).fit()
    yield "threshold", ca.INSB(Y, indicator="threshold").fit()
    yield "signed", ca.TINAR(Y - 5).filter([0.3, 0.2, 3, 3])
    yield "appended", ca.GINAR(Y[:40]).fit().append(Y[40:])
    model = ca.CNBINAR(Y, lags=2)
    with model.fix_params({"q": 1.5}):
        yield "fixed", model.fit("pgf")


def specimens():
    """Return the objects by name."""
    with warnings.catch_warnings(action="ignore"):
        fit, plain = ca.INAR(Y).fit(), ca.INAR(Y.to_numpy()).fit()
        frame = pd.DataFrame({"a": Y, "b": Y // 2, "none": 0 * Y})
        return {
            **{f"process_{name}": each for name, each in _processes()},
            **{f"law_{name}": each for name, each in _innovations()},
            **{f"results_{name}": each for name, each in _fits()},
            "process_of_fit": ca.INSB(Y, indicator="threshold").fit().process,
            "model": ca.INAR(Y, lags=[1, 3], innovation=laws.Binomial(20), hold_back=5),
            "summary": fit.summary(),
            "prediction": fit.get_prediction(end=50),
            "prediction_array": plain.get_forecast(3),
            "prediction_signed": ca.TINAR(Y - 5).filter([0.3, 0.2, 3, 3]).get_forecast(2),
            "bootstrap": fit.bootstrap(5, rng=0),
            "bootstrap_array": plain.bootstrap(5, rng=0),
            "test_dispersion": ca.dispersion_test(Y),
            "test_marginal": fit.test_marginal(0),
            "backtest": ca.backtest(fit, 44),
            "selection": ca.select_model(Y, [ca.INAR, ca.GINAR, partial(ca.INAR, lags=60)]),
            "many": ca.fit_many(frame, ca.INAR, steps=2),
            "study": ca.monte_carlo(fit.process, 40, 3, methods=["mle", "yw"], rng=0),
            "raised": [
                kind("the text")
                for kind in (
                    ca.LimitError,
                    ca.DataWarning,
                    ca.DoubtfulFitWarning,
                    ca.NotConvergedWarning,
                )
            ],
            "names": [getattr(ca, name) for name in sorted(_CALLABLES)],
        }


_CALLABLES = {
    *("CGINAR", "CNBINAR", "CPoINAR", "DCGINAR", "GINAR", "GPQINAR", "INAR", "INSB", "MGINAR"),
    *("MixGINAR", "NBIINAR", "NBINAR", "NBRCINAR", "NGINAR", "NIINAR", "TINAR", "CountResults"),
    *("backtest", "compare", "describe", "diebold_mariano", "dispersion_test", "fit_many"),
    *("iid_test", "monte_carlo", "plot_iid_test", "select_model", "zero_inflation_test"),
}


def _attributes(thing, *names):
    return {name: getattr(thing, name) for name in names}


def _read_results(fit):
    future = {"exog": FUTURE[["output"]]} if "output" in "".join(fit.param_names) else {}
    return {
        **_attributes(fit, "label", "params", "llf", "aic", "nobs", "fixed_params", "resid"),
        **_attributes(fit, "method", "cov_type", "converged", "objective", "df_model"),
        "cov": fit.cov_params(),
        "forecast": fit.get_forecast(3, **future).summary_frame(),
    }


def _read_process(process):
    return {
        **_attributes(process, "params", "mean", "var", "zero_run_length"),
        "text": repr(process),
        "acf": process.acf(4),
        "pmf": process.pmf(np.arange(-1, 5)),
        "pgf": process.pgf(0.8, 0.9),
        "components": {name: part.mean for name, part in process.components.items()},
        "is_simulated": process.simulate(5, rng=0).shape,
    }


def _read_law(law):
    shapes = {"r": 2.0, "w": 0.2, "nu": 1.5, "xi": 0.2, "alpha.L1": 0.0, "theta": 0.4}
    names = ca.INAR([0, 1, 1], innovation=law).param_names
    process = ca.INAR.process([shapes.get(name, 0.05) for name in names], innovation=law)
    return {"text": repr(law), "names": names, "pmf": process.pmf(np.arange(10))}


def _read_prediction(prediction):
    return {
        **_attributes(prediction, "predicted_mean", "row_labels"),
        "frame": prediction.summary_frame(),
        "interval": prediction.conf_int(0.5),
        "tails": prediction.sf([-2, 0, 4]),
        "pmf": prediction.pmf[[0, 1, 2]],
    }


_READERS = {
    "results": _read_results,
    "process": _read_process,
    "law": _read_law,
    "prediction": _read_prediction,
    "model": lambda model: [repr(model), model.nobs, model.loglike([0.3, 0.1, 0.2])],
    "summary": lambda summary: [
        [line for line in text.splitlines() if "alpha" in line or "AIC" in line]
        for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv())
    ],
    "bootstrap": lambda found: [found.params, found.bse, found.conf_int(), found.errors],
    "test": lambda test: [*test, test.name, test.details],
    "backtest": lambda found: [found.forecasts, found.scores],
    "selection": lambda found: [found.best.params, found.table, found.errors, list(found.results)],
    "many": lambda found: _attributes(
        found, "params", "bse", "table", "forecasts", "errors", "warnings"
    ),
    "study": lambda found: [found.summary(), found.estimates, found.objective, found.true],
    "raised": lambda found: [[str(each), _public_name(type(each))] for each in found],
    "names": lambda found: [_public_name(each) for each in found],
}


def _public_name(thing):
    return thing.__name__ if getattr(ca, thing.__name__, None) is thing else None


def _plain(value):
    if isinstance(value, pd.DataFrame):
        return {"columns": _plain(value.columns), "rows": [_plain(value[key]) for key in value]}
    if isinstance(value, pd.Series):
        return {"index": _plain(value.index), "values": _plain(value.tolist())}
    if isinstance(value, pd.Index):
        return [str(label) for label in value]
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if isinstance(value, float | int | None) else str(value)


def readings(name, thing):
    """Use the specimen `name`, and return what it gave as plain values."""
    return _plain(_READERS[name.split("_")[0]](thing))


def assert_alike(found, expected, where=""):
    """Compare two readings, allowing floats their rounding error."""
    assert type(found) is type(expected), where
    if isinstance(expected, dict):
        assert list(found) == list(expected), where
        for key, item in expected.items():
            assert_alike(found[key], item, f"{where}/{key}")
    elif isinstance(expected, list):
        for number, pair in enumerate(zip(found, expected, strict=True)):
            assert_alike(*pair, f"{where}/{number}")
    elif isinstance(expected, float):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-13, err_msg=where)
    else:
        assert found == expected, where


def write(folder):
    """Save each specimen after using it, so that the file holds whatever it caches."""
    saved, expected = {}, {}
    for name, thing in specimens().items():
        found = readings(name, thing)
        with suppress(AttributeError, pickle.PicklingError):  # not every process did pickle
            saved[name], expected[name] = pickle.dumps(thing), found
    (folder / "specimens.pickle").write_bytes(pickle.dumps(saved))
    (folder / "readings.json").write_text(json.dumps(expected, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))

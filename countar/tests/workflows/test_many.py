"""One model on many series."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.tools.numdiff import approx_hess

import countar as ca
from countar.tests.samples import counts, with_gaps


@pytest.fixture
def frame():
    return pd.DataFrame({"whole": counts(), "gappy": with_gaps(counts(), [50, 106])})


@pytest.fixture
def long():
    wide = ca.datasets.load("road_casualties")[["van_killed", "drivers_killed", "law"]]
    rows = wide.reset_index().melt(["month", "law"], var_name="item", value_name="sold")
    return rows.sample(frac=1, random_state=0)


def test_each_row_is_the_single_fit(frame):
    found = ca.fit_many(frame, ca.INAR, method="yw", steps=2, lags=2)
    for name, series in frame.items():
        fit = ca.INAR(series, lags=2).fit("yw")
        pd.testing.assert_series_equal(found.params.loc[name], fit.params, check_names=False)
        pd.testing.assert_series_equal(found.forecasts[name], fit.forecast(2), check_names=False)
        assert_allclose(found.bse.loc[name], fit.bse)
        assert found.table.loc[name, "aic"] == fit.aic
    assert found.errors == found.warnings == {}


def test_bad_columns_stop_nothing_and_warnings_are_gathered(frame):
    frame = frame.assign(zeros=0, text="none", seesaw=[0, 5] * 54)
    with pytest.warns(ca.DoubtfulFitWarning, match="Of 5 series, 2 failed.*1 have") as caught:
        found = ca.fit_many(frame, ca.INAR, steps=1)
    assert len(caught) == 1
    assert list(found.params.index) == ["whole", "gappy", "seesaw"]
    assert found.forecasts["zeros"].tolist() == [0] and "text" not in found.forecasts
    assert "constant" in found.errors["zeros"]
    assert "'none' at 1968-01-01" in found.errors["text"]
    assert "no positive autocorrelation" in found.warnings["seesaw"][0]


@pytest.mark.parametrize("model", [ca.INAR, lambda series: ca.INAR(series.dropna())])
def test_a_series_that_ends_early_is_flagged_and_forecast_across_its_gap(model):
    frame = pd.DataFrame({"whole": counts(), "ended": with_gaps(counts(), [106, 107])})
    with pytest.warns(ca.DoubtfulFitWarning, match=r"1 \(ended\): The series ends before"):
        found = ca.fit_many(frame, model, steps=2)
    assert_allclose(found.forecasts["ended"], ca.INAR(counts()[:106]).fit().forecast(4)[2:])
    assert "1976-10-01" in found.warnings["ended"][0]


def test_the_index_is_remarked_on_once(frame):
    with pytest.warns(ca.DataWarning, match="oldest first") as caught:
        found = ca.fit_many(frame[::-1], ca.INAR, steps=1)
    assert len(caught) == 1
    assert_allclose(found.forecasts, ca.fit_many(frame, ca.INAR, steps=1).forecasts)


def test_a_wrong_option_is_raised_and_not_blamed_on_the_columns(frame):
    with pytest.raises(TypeError, match="Did you mean 'lags'"):
        ca.fit_many(frame, ca.INAR, lag=2)
    with pytest.raises(ValueError, match="Did you mean 'poisson'"):
        ca.fit_many(frame, ca.INAR, innovation="poison")


def test_the_table_gives_a_chosen_threshold():
    process = ca.NIINAR.process([0.5, 3], indicator="threshold", c=3)
    series = pd.DataFrame({"a": process.simulate(200, rng=0)})
    assert ca.fit_many(series, ca.NIINAR, indicator="threshold").table.loc["a", "c"] == 3


@pytest.mark.parametrize(
    ("shape", "names"),
    [
        (lambda rows: rows, {"id": "item", "time": "month", "value": "sold"}),
        (lambda rows: rows.set_axis(["ds", "law", "unique_id", "y"], axis=1), {}),
        (lambda rows: rows.set_index(["item", "month"])[["sold"]], {}),
        (lambda rows: rows.set_index(["month", "item"])["sold"], {}),
    ],
)
def test_long_data_give_the_fits_of_the_wide_table(long, shape, names):
    wide = long.pivot(index="month", columns="item", values="sold")
    found, expected = ca.fit_many(shape(long), ca.INAR, **names), ca.fit_many(wide, ca.INAR)
    assert_allclose(found.params.loc[wide.columns], expected.params)


def test_a_date_twice_in_long_data_is_named(long):
    with pytest.raises(ValueError, match=f"{long['month'].iloc[0]:%Y-%m-%d}"):
        ca.fit_many(pd.concat([long, long[:1]]), ca.INAR, id="item", time="month", value="sold")


def test_covariates_that_run_on_serve_the_forecasts(long):
    road = ca.datasets.load("road_casualties")
    rows = long.assign(sold=long["sold"].mask(long["month"] > "1984-09"))
    from_long = ca.fit_many(rows, ca.INAR, id="item", time="month", value="sold", exog=["law"])
    from_wide = ca.fit_many(road[["van_killed"]][:-3], ca.INAR, exog=road[["law"]])
    single = ca.INAR(road["van_killed"][:-3], road[["law"]][:-3]).fit()
    for law, given in ((1, None), (0, road[["law"]][-3:] * 0)):
        forecast = single.get_forecast(3, exog=road[["law"]][-3:] * law, cumulative=True)
        for found in (from_long, from_wide):
            table = found.forecast_frame(3, quantiles=[0.9], cumulative=True, exog=given)
            assert list(table.loc["van_killed"].index) == list(road.index[-3:])
            assert_allclose(table.loc["van_killed", "mean"], forecast.predicted_mean)
            assert_allclose(table.loc["van_killed", 0.9], forecast.quantile(0.9))


def test_auto_fit_on_each_series_and_a_constant_one_survive_saving():
    frame = pd.DataFrame({"strikes": counts(), "fours": 4})
    with pytest.warns(ca.DoubtfulFitWarning, match="1 failed"):
        found = pickle.loads(pickle.dumps(ca.fit_many(frame, ca.auto_fit)))
    table = found.forecast_frame(2, quantiles=[0.5], cumulative=True)
    assert table.loc["fours"].to_numpy().tolist() == [[4, 4], [8, 8]]
    assert_allclose(
        table.loc["strikes", "mean"], ca.auto_fit(counts()).forecast(2, cumulative=True)
    )


def test_a_rare_doubt_is_listed_before_a_common_one():
    frame = pd.DataFrame({f"seesaw {k}": [0, k + 3] * 30 for k in range(5)})
    frame["rising"] = np.arange(60)
    with pytest.warns(ca.DoubtfulFitWarning, match=r"(?s)1 \(rising\).*unit root.*- 5 \(seesaw"):
        found = ca.fit_many(frame, ca.INAR)
    assert [len(names) for names in found.doubts.values()][-1] == 5


def test_shared_parameters_maximise_the_joint_likelihood():
    frame = pd.DataFrame(
        {k: ca.INAR.process([0.4, k]).simulate(80, rng=k) for k in (1, 2, 4)}, dtype=float
    )
    models = [ca.INAR(series) for _, series in frame.items()]

    def loss(x):
        return -sum(model.loglike([x[0], own]) for model, own in zip(models, x[1:], strict=True))

    best = optimize.minimize(loss, [0.3, 1, 2, 4], bounds=[(0.01, 0.9)] + [(0.1, 9)] * 3, tol=1e-13)
    errors = np.sqrt(np.linalg.inv(approx_hess(best.x, loss)).diagonal())
    found = ca.fit_many(frame, ca.INAR, share=["alpha.L1"])
    assert_allclose(found.params["alpha.L1"], best.x[0], rtol=1e-4)
    assert_allclose(found.params["theta"], best.x[1:], rtol=1e-4)
    assert_allclose(found.bse["alpha.L1"], errors[0], rtol=1e-3)
    assert_allclose(found.bse["theta"], errors[1:], rtol=1e-3)
    assert "alpha.L1 (shared)" in found.results[2].summary().as_text()


def test_a_shared_name_must_be_a_parameter(frame):
    with pytest.raises(ValueError, match=r"Did you mean 'alpha\.L1'"):
        ca.fit_many(frame, ca.INAR, share=["alpha.l1"])

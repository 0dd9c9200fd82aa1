"""The forms in which counts are accepted, and the values and options that are refused."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import countar as ca
from countar.tests.samples import counts, strikes

# Sums and products of these overflow 8 bits.
VALUES = ca.INAR.process([0.5, 45]).simulate(40, rng=0)
FORMS = {
    "list": VALUES.tolist(),
    "tuple": tuple(VALUES),
    "column": VALUES[:, None],
    "nested list": VALUES[:, None].tolist(),
    "frame": pd.DataFrame({"n": VALUES}),
    "index": pd.Index(VALUES),
    "digits": [f" {value}" for value in VALUES],
    "decimals": [Decimal(int(value)) for value in VALUES],
    "string series": pd.Series(VALUES).astype("string"),
    "masked": np.ma.array(VALUES),
    **{kind: VALUES.astype(kind) for kind in ("int8", "uint8", "uint64", "float32", "object")},
    **{
        kind: pd.Series(VALUES).astype(kind)
        for kind in ("Int8", "UInt8", "Float32", "category", "Sparse[int]")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_fit(form):
    assert_array_equal(ca.INAR(FORMS[form]).fit().params, ca.INAR(VALUES).fit().params)


@pytest.mark.parametrize("kind", ["int8[pyarrow]", "double[pyarrow]", "string[pyarrow]"])
def test_arrow_columns_with_a_null(kind):
    pytest.importorskip("pyarrow")
    series = pd.Series(VALUES, dtype="Int64").mask(np.arange(40) == 7)
    expected = ca.INAR(series.astype(float)).loglike([0.5, 45])
    assert ca.INAR(series.astype(kind)).loglike([0.5, 45]) == expected


@pytest.mark.parametrize("kind", [bool, "boolean"])
def test_booleans_are_zeros_and_ones(kind):
    flags = counts() > 4
    expected = ca.INAR(flags.astype(int)).loglike([0.4, 0.3])
    assert ca.INAR(flags.astype(kind)).loglike([0.4, 0.3]) == expected


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (-1, "not be negative; got -1 at 1968-04-01.*TINAR"),
        (2.5, "whole numbers; got 2.5 at 1968-04-01"),
        (np.inf, "be finite; got inf at 1968-04-01"),
        ("n/a", "numbers; got 'n/a' at 1968-04-01"),
        ("1_0", "numbers; got '1_0' at 1968-04-01"),
        ("1,20", "numbers; got '1,20' at 1968-04-01"),
        (np.complex128(1 + 2j), "numbers; got .* at 1968-04-01"),
        (1e30, "exact integers; got 1e.30 at 1968-04-01"),
    ],
)
def test_a_bad_value_is_named_with_its_first_date(value, cause):
    series = counts().astype(object)
    series.iloc[[3, 50]] = value
    with pytest.raises(ValueError, match=cause):
        ca.INAR(series)


@pytest.mark.parametrize(
    ("endog", "cause"),
    [
        ([], "not be empty"),
        ([np.nan] * 5, "all 5 values are missing"),
        ([3] * 20, "constant; every value is 3"),
        ([3], "too short"),
        ([3, 1, 2], "too short"),
        ([1, 2, -2], "at position 2"),
        (np.ones((5, 2)), r"one series.*\(5, 2\)"),
        (strikes(), "2 columns.*fit_many"),
        (pd.Series(strikes().index), "real numbers"),
    ],
)
def test_a_bad_series(endog, cause):
    with pytest.raises(ValueError, match=cause):
        ca.INAR(endog).fit()


@pytest.mark.parametrize("endog", ["counts.csv", {"a": 1}, 3, iter([1, 2])])
def test_what_is_no_series(endog):
    with pytest.raises(TypeError, match="endog must be a Series"):
        ca.INAR(endog)


def test_a_value_outside_the_support_is_dated():
    first_zero = counts().eq(0).idxmax().date()
    with pytest.raises(ValueError, match=f"the value 0 at {first_zero}.*logarithmic"):
        ca.INAR(counts(), innovation="logarithmic").fit()


@pytest.mark.parametrize(
    ("call", "error", "nearest"),
    [
        (lambda y: ca.INAR(y, innovation="poison"), ValueError, "poisson"),
        (lambda y: ca.INAR(y, thinning="binomal"), ValueError, "binomial"),
        (lambda y: ca.INAR(y, missing="rise"), ValueError, "raise"),
        (lambda y: ca.INSB(y, indicator="treshold"), ValueError, "threshold"),
        (lambda y: ca.INAR(y).fit("MLE"), ValueError, "mle"),
        (lambda y: ca.INAR(y).fit(cov_type="robst"), ValueError, "robust"),
        (lambda y: ca.INAR(y).fit("pgf", method_kwargs={"node": 3}), ValueError, "nodes"),
        (lambda y: ca.INAR(y).loglike({"alpha": 0.1, "theta": 1}), ValueError, "alpha.L1"),
        (lambda y: ca.INAR(y, lag=2), TypeError, "lags"),
        (lambda y: ca.GINAR(y, holdback=2), TypeError, "hold_back"),
    ],
)
def test_an_unknown_option_suggests_the_nearest(call, error, nearest):
    with pytest.raises(error, match=f"Did you mean '{nearest}'"):
        call(counts())


def test_the_callers_data_is_neither_changed_nor_kept():
    frame = strikes().astype(float)
    values, output = frame["count"].to_numpy(copy=True), frame["output"].to_numpy(copy=True)
    models = [ca.INAR(values, output), ca.INAR.from_formula("count ~ output", frame)]
    before = [model.fit().llf for model in models]
    pd.testing.assert_frame_equal(frame, strikes().astype(float))
    assert_array_equal(values, frame["count"])
    values[:], output[:], frame.iloc[:, :] = 0, 0, 0
    frame.index.name = "other"
    assert [model.fit().llf for model in models] == before
    assert models[1].fit().resid.index.name == strikes().index.name


def test_changing_an_output_leaves_the_results_alone():
    results = ca.INAR(counts().to_numpy()).fit()
    forecast = results.get_forecast(2)
    for output in (results.resid, results.fittedvalues, forecast.predicted_mean):
        output[:] = -99
    assert min(results.resid.min(), results.fittedvalues.min(), *forecast.predicted_mean) > -99

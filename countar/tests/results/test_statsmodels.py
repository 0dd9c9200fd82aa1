"""The private names of statsmodels that countar relies on, so that a change there fails here."""

import inspect

import numpy as np
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tsa.base.tsa_model import TimeSeriesModel, TimeSeriesModelResults

import countar as ca
from countar.tests.samples import counts


def test_the_constructor_leaves_dates_to_init_dates():
    calls = []

    class Spy(TimeSeriesModel):
        def _init_dates(self, dates=None, freq=None):
            calls.append((dates, freq))

    Spy(np.arange(3.0), dates="the dates")
    assert calls == [("the dates", None)]
    assert list(inspect.signature(TimeSeriesModel._init_dates).parameters)[1:] == ["dates", "freq"]


def test_the_results_behind_labelled_ones_hold_bare_arrays():
    results = ca.INAR(counts()).fit()
    assert type(results._results.params) is np.ndarray
    assert (results._results.bse == results.bse).all()


def test_statsmodels_tabulates_the_results():
    table = summary_col([ca.INAR(counts()).fit(), ca.GINAR(counts()).fit()]).tables[0]
    assert table.loc["alpha.L1"].iloc[0] == "0.3369"


def test_models_and_results_are_statsmodels_own_kinds():
    results = ca.INAR(counts()).fit()
    assert isinstance(results.model, TimeSeriesModel)
    assert isinstance(results, TimeSeriesModelResults) and isinstance(results, ca.CountResults)
    assert results.model.data.dates.equals(counts().index)
    assert (results.model.endog_names, results.model.data.freq) == ("count", "MS")

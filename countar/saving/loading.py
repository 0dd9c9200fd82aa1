"""Rebuilding objects from their saved form."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from countar.data.covariates import Covariates
from countar.data.formula import Formula
from countar.data.observations import Observations
from countar.data.specification import Specification
from countar.data.timeline import Timeline
from countar.distributions.lookup import innovation_from_state
from countar.estimators.problem import Estimate, Note, Settings
from countar.inference.marginal import Moments
from countar.numerics.pmf_table import PmfTable
from countar.results.fit import Fit, SampleFacts
from countar.results.layout import CountSummary, Table
from countar.results.prediction import PredictionResults
from countar.results.process import Process
from countar.results.results import CountResults
from countar.saving.states import FORMAT


def _restore(state: dict[str, Any]) -> Any:
    """Rebuild an object. Saved files call this as ``countar._restore``, for good."""
    if state["format"] > FORMAT:
        raise ValueError(
            f"This file has format {state['format']}, and this version of countar reads formats "
            f"up to {FORMAT}. Upgrade countar."
        )
    if state["format"] == 1:
        state = _from_format_1(state)
    return _BUILDERS[state["kind"]](state)


_restore.__module__ = "countar"


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Format 1 held models and results alone, and no model's fixed parameters."""
    results = state["results"]
    has_data = results is None or results["facts"] is None
    model = state["model"] | {"fixed": {}, "has_data": has_data}
    return {"kind": "model" if results is None else "results", "model": model, "results": results}


def _index(state: dict[str, Any]) -> pd.Index:
    if state["kind"] == "range":
        index = pd.RangeIndex(*state["range"])
    elif state["kind"] == "periods":
        index = pd.PeriodIndex.from_ordinals(state["ordinals"], freq=state["freq"])
    elif state["kind"] == "dates":
        index = pd.DatetimeIndex(np.array(state["ticks"], dtype=f"datetime64[{state['unit']}]"))
        if state["tz"] is not None:
            index = index.tz_localize("UTC").tz_convert(state["tz"])
        if (saved := state["freq"]) is not None:
            offset = getattr(pd.offsets, saved["class"])(saved["n"], **saved["keywords"])
            index = pd.date_range(index[0], periods=len(index), freq=offset, unit=state["unit"])
    else:
        index = pd.Index(
            [tuple(label) if isinstance(label, list) else label for label in state["labels"]]
        )
    return index.set_names(state["names"])


def _observations(state: dict[str, Any]) -> Observations:
    values = np.array(state["values"], dtype=float)
    timeline = Timeline(_index(state["index"]), state["is_regular"], state["skipped"])
    steps = np.delete(np.arange(len(values)), state["absent"])
    return Observations(values, timeline, steps, state["name"], state["is_pandas"])


def _covariates(state: dict[str, Any]) -> Covariates:
    rows = len(state["offset"])
    return Covariates(
        np.array(state["data"], dtype=float).reshape(rows, len(state["names"])),
        np.array(state["offset"], dtype=float),
        np.array(state["void"], dtype=bool),
        tuple(state["names"]),
        tuple(state["powers"]),
        **{name: state[name] for name in ("period", "first_season", "origin", "sources")},
        formula=state["formula"] and Formula.from_state(state["formula"]),
    )


def _model_class(saved: Any) -> Any:
    return getattr(sys.modules["countar"], saved) if isinstance(saved, str) else saved


def _specification(state: dict[str, Any]) -> Specification:
    options = dict(state["options"])
    for name in ("innovation", "distribution"):
        if isinstance(options.get(name), dict):
            options[name] = innovation_from_state(options[name])
    return Specification(
        _model_class(state["class"])._family_for(**options),
        _observations(state["observations"]),
        state["covariates"] and _covariates(state["covariates"]),
        state["hold_back"],
        state["missing"],
        None if state["terms"] is None else np.array(state["terms"], dtype=bool),
        state["has_data"],
    )


def _model(whole: dict[str, Any], specification: Specification | None = None) -> Any:
    state = whole["model"]
    return _model_class(state["class"])._of(specification or _specification(state), state["fixed"])


def _results(whole: dict[str, Any]) -> CountResults:
    state, specification = whole["results"], _specification(whole["model"])
    family = specification.family
    if state["threshold"] is not None:
        family = family.with_threshold(state["threshold"])
    notes = tuple(Note(*note) for note in state["notes"])
    estimate = Estimate(
        family,
        state["values"],
        state["objective"],
        state["converged"],
        state["llf"],
        np.array(state["cov"], dtype=float),
        notes,
        state["iterations"],
    )
    settings = Settings(
        state["method"],
        state["cov_type"],
        state["fixed"],
        None,
        state["maxiter"],
        state["options"],
        state["cov_options"],
    )
    if (facts := state["facts"]) is not None:
        moments = {side: Moments(*facts[side]) for side in ("observed", "fitted")}
        facts = SampleFacts(**facts | moments | {"gate": facts["gate"] and tuple(facts["gate"])})
    fit = Fit(specification, estimate, settings, state["inherited"], facts)
    return CountResults(_model(whole, specification), fit)


def _process(state: dict[str, Any]) -> Process:
    family = state["family"]
    if isinstance(family, str):
        family = _model_class(family)._family_for(**state["options"])
    return Process(family, state["params"], state["component"])


def _prediction(state: dict[str, Any]) -> PredictionResults:
    tables = [PmfTable(**table) for table in state["tables"]]
    labels = _index(state["index"])
    return PredictionResults(
        state["mean"], state["var"], lambda: tables, labels, state["name"], state["is_pandas"]
    )


def _summary(state: dict[str, Any]) -> CountSummary:
    tables = [Table(*table) for table in state["tables"]]
    summary = CountSummary(state["title"], tables, state["notes"])
    summary.tables, summary.extra_txt = state["shown"]["tables"], state["shown"]["extra_txt"]
    return summary


_BUILDERS: dict[str, Callable[[dict[str, Any]], Any]] = {
    "model": _model,
    "results": _results,
    "process": _process,
    "prediction": _prediction,
    "summary": _summary,
}

"""A series that fails is reported, and a fault in the program is not hidden."""

from functools import partial

import numpy as np
import pytest

import countar as ca
from countar.estimators import fitting
from countar.tests.samples import counts

PROCESS = ca.INAR.process([0.5, 2])
WORKFLOWS = {
    "select_model": lambda model: ca.select_model(counts(), [ca.GINAR, model]),
    "fit_many": lambda model: ca.fit_many(counts().to_frame(), model),
    "monte_carlo": lambda model: ca.monte_carlo(PROCESS, 50, 2, model=model, rng=0),
}


@pytest.mark.parametrize("workflow", WORKFLOWS)
@pytest.mark.parametrize(
    ("model", "text"),
    [
        (lambda y: ca.INAR(y) + 1, "unsupported operand"),
        (partial(ca.INAR, lagz=2), "unexpected keyword 'lagz'"),
        (lambda y: ca.INAR(y).fit(), "must return a countar model"),
    ],
)
def test_a_slip_in_a_callable_is_raised(workflow, model, text):
    with pytest.raises(TypeError, match=text):
        WORKFLOWS[workflow](model)


@pytest.mark.parametrize("workflow", [*WORKFLOWS, "bootstrap"])
def test_a_fault_in_an_estimator_is_raised(monkeypatch, workflow):
    fit = ca.INAR(counts()).fit()
    monkeypatch.setitem(fitting.METHODS, "mle", lambda *_: np.zeros(2) + np.zeros(3))
    with pytest.raises(ValueError, match=r"^operands could not be broadcast"):
        WORKFLOWS.get(workflow, lambda _: fit.bootstrap(5, rng=0))(ca.INAR)


def test_a_callable_may_refuse_a_series_and_its_traceback_is_kept():
    def picky(y):
        raise ValueError("not this one")

    (reason,) = ca.select_model(counts(), [ca.GINAR, picky]).errors.values()
    assert reason.startswith("not this one") and "Traceback" in reason and "in picky" in reason


def test_a_series_that_countar_refuses_needs_no_traceback():
    (reason,) = ca.select_model(counts(), [ca.GINAR, lambda y: ca.INAR(-y)]).errors.values()
    assert reason.startswith("endog must not be negative") and "Traceback" not in reason

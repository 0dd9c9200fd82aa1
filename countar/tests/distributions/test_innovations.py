"""Each innovation law against ``scipy.stats``, or against its own defining series."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from countar.distributions import Binomial, Pascal
from countar.distributions.lookup import innovation_from_state, innovation_state, read_innovation
from countar.numerics.arrays import column, restore_infinity
from countar.tests import brute_force
from countar.tests.assertions import assert_drawn_from
from countar.tests.cases import USER_LAW

K = np.arange(1500)
LAWS = [
    ("poisson", {"theta": 2.5}),
    ("poisson", {"theta": 400.0}),
    ("geometric", {"theta": 0.8}),
    ("negbin", {"theta": 0.7, "r": 0.3}),
    ("negbin", {"theta": 0.01, "r": 500.0}),
    ("bernoulli", {"theta": 0.6}),
    (Binomial(7), {"theta": 2.5}),
    (Pascal(3), {"theta": 0.4}),
    ("logarithmic", {"theta": 0.9}),
    ("logarithmic", {"theta": 0.01}),
    ("compoisson", {"theta": 1.3, "nu": 0.15}),
    ("compoisson", {"theta": 9000.0, "nu": 3.0}),
    ("genpoisson", {"theta": 1.5, "xi": 0.6}),
    ("genpoisson", {"theta": 1.5, "xi": 0.0}),
    ("zip", {"theta": 4.0, "w": 0.3}),
    ("zinb", {"theta": 0.6, "r": 2.5, "w": 0.3}),
    ("pig", {"theta": 2.0, "r": 0.3}),
    ("pig", {"theta": 60.0, "r": 30.0}),
    (USER_LAW, {"theta": 0.8}),
]
pytestmark = pytest.mark.parametrize(
    ("name", "params"), LAWS, ids=[getattr(name, "name", name) for name, _ in LAWS]
)


def test_log_pmf_far_into_the_tail(name, params):
    logs = restore_infinity(read_innovation(name)._law(params).logpmf(column(len(K))))[:, 0]
    assert_allclose(logs, brute_force.innovation_logpmf(name, params, K), rtol=1e-11, atol=1e-11)


def test_moments_pgf_and_draws(name, params):
    law, pmf = read_innovation(name)._law(params), brute_force.innovation_pmf(name, params, len(K))
    assert_allclose([law.mean, law.var], [pmf @ K, pmf @ (K - pmf @ K) ** 2], rtol=1e-10)
    for s in (-1.0, 0.0, 0.6, 1.0, 1.02, np.exp(0.05j), -0.3 + 0.8j):
        assert_allclose(law.pgf(s), pmf @ s**K, rtol=1e-10, atol=1e-13)
    assert_drawn_from(law.draw(np.random.default_rng(1), 20_000), pmf)


def test_theta_is_recovered_from_the_mean(name, params):
    mean = brute_force.innovation_pmf(name, params, len(K)) @ K
    assert_allclose(read_innovation(name)._theta_for(mean, params), params["theta"], rtol=1e-9)


def test_covariates_give_each_step_its_own_law(name, params):
    thetas = params["theta"] * np.array([[0.3], [1.0]])
    law = read_innovation(name)._law(params | {"theta": thetas})
    draws = law.draw(np.random.default_rng(2), (2, 10_000))
    for theta, pmf, drawn in zip(thetas[:, 0], law.pmf_below(len(K))[:, 0], draws, strict=True):
        expected = brute_force.innovation_pmf(name, params | {"theta": theta}, len(K))
        assert_allclose(pmf, expected, rtol=1e-9, atol=1e-300)
        assert_drawn_from(drawn, expected)


def test_the_saved_form_gives_the_same_law(name, params):
    rebuilt = innovation_from_state(innovation_state(read_innovation(name)))
    expected = brute_force.innovation_pmf(name, params, 600)
    assert_allclose(rebuilt._law(params).pmf_below(600)[0], expected, rtol=1e-9, atol=1e-300)

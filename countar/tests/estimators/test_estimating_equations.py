"""Moment, least squares and PGF fits, against their estimating equations written out.

Each ``equations(params)`` has a row for each step, and columns that sum to zero at the estimates.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tsa.stattools import acf

import countar as ca

# Under so wide a window, prewhitening changes a standard error by about 1% at most.
NOBS, LAGS, WINDOW_ERROR = 20_000, 100, 0.02
WINDOW = {"maxlags": LAGS}


def sandwich_errors(equations, params, lags=0):
    jacobian = approx_fprime(params, lambda point: equations(point).sum(axis=0), centered=True)
    influence = np.linalg.solve(jacobian, equations(params).T).T
    return np.sqrt(S_hac_simple(influence - influence.mean(axis=0), lags).diagonal())


def assert_solved(equations, params):
    """The sums may be off by end effects, which are far below their sampling error."""
    terms = equations(params)
    assert (abs(terms.sum(axis=0)) < 0.05 * np.linalg.norm(terms, axis=0)).all()


def moment_equations(y, mean, rho, var):
    """A window is not indifferent to shifts, so each product goes at its earlier step."""
    now, after = y[1:] - mean, np.append(y[2:] - mean, 0)
    return [now, now * after - rho * var, now**2 - var]


def test_least_squares_allows_for_the_curvature_of_a_wrong_mean():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=300), np.zeros(300, dtype=int)
    for t in range(1, 300):
        y[t] = rng.binomial(y[t - 1], 0.4) + rng.poisson(1 + 5 * (x[t] > 0))

    def equations(params):
        rate = np.exp(params[0] + params[1] * x[1:])
        residuals = y[1:] - rate - params[2] * y[:-1]
        return residuals[:, None] * np.column_stack([rate, rate * x[1:], y[:-1]])

    results = ca.INAR(y, x).fit("cls")
    assert_solved(equations, results.params)
    assert_allclose(results.bse, sandwich_errors(equations, results.params), rtol=1e-3)


def test_the_second_least_squares_step_inherits_the_error_of_the_residuals():
    y = ca.MixGINAR.process([0.55, 2, 0.4]).simulate(2000, rng=1)
    now, before = y[1:], y[:-1]

    def equations(params):
        alpha, mu, p = params
        residuals = now - alpha * before - (1 - alpha) * mu
        unit = alpha * (1 + alpha - 2 * alpha * p)
        var = unit * (before - mu) + (1 - alpha**2) * mu * (1 + mu)
        return np.column_stack(
            [residuals, residuals * before, (residuals**2 - var) * (before - mu)]
        )

    results = ca.MixGINAR(y).fit("cls")
    assert_solved(equations, results.params)
    assert_allclose(results.bse, sandwich_errors(equations, results.params), rtol=1e-3)


def test_yule_walker_errors_at_lags_that_are_not_consecutive():
    y = ca.INAR.process([0.5, 0.35, 0.5], lags=[1, 3]).simulate(NOBS, rng=1)

    def equations(params):
        first, third, theta = params
        centred = np.lib.stride_tricks.sliding_window_view(y - theta / (1 - first - third), 4)
        gamma = centred[:, 0] * centred.T
        at_one = gamma[1] - first * gamma[0] - third * gamma[2]
        at_three = gamma[3] - first * gamma[2] - third * gamma[0]
        return np.column_stack([centred[:, 0], at_one, at_three])

    results = ca.INAR(y, lags=[1, 3]).fit("yw", cov_kwds=WINDOW)
    assert_solved(equations, results.params)
    expected = sandwich_errors(equations, results.params, LAGS)
    assert_allclose(results.bse, expected, rtol=WINDOW_ERROR)


def test_yule_walker_errors_with_the_share_of_zeros():
    y = ca.INAR.process([0.3, 0.45, 4, 0.4], innovation="zinb").simulate(NOBS, rng=1)

    def equations(params):
        process = ca.INAR.process(params, innovation="zinb")
        moments = moment_equations(y, process.mean, params[0], process.var)
        return np.column_stack([*moments, (y[1:] == 0) - process.pmf(0)])

    results = ca.INAR(y, innovation="zinb").fit("yw", cov_kwds=WINDOW)
    assert_solved(equations, results.params)
    expected = sandwich_errors(equations, results.params, LAGS)
    assert_allclose(results.bse, expected, rtol=WINDOW_ERROR)


def test_yule_walker_errors_with_the_joint_moment():
    y = ca.DCGINAR.process([0.45, 1.8, 0.55]).simulate(NOBS, rng=1)
    k = np.arange(200)

    def equations(params):
        alpha, mu, dependence = params
        var = mu * (1 + mu)
        # Only the part of the one-step variance that varies with k needs a formula.
        thinned = alpha * (1 - alpha) * (dependence**2 * k**2 + (1 - dependence**2) * k)
        pmf = stats.geom.pmf(k + 1, 1 / (1 + mu))
        square = (alpha * k + (1 - alpha) * mu) ** 2 + thinned - pmf @ thinned
        joint = pmf @ (k * (square + (1 - alpha**2) * var))
        level, covariance, spread = moment_equations(y, mu, alpha, var)
        return np.column_stack([level, covariance - alpha * spread, y[1:] ** 2 * y[:-1] - joint])

    results = ca.DCGINAR(y).fit("yw", cov_kwds=WINDOW)
    assert_solved(equations, results.params)
    expected = sandwich_errors(equations, results.params, LAGS)
    assert_allclose(results.bse, expected, rtol=WINDOW_ERROR)


def test_yule_walker_with_a_joint_moment_that_has_no_closed_form():
    options = {"thinning": "dependent", "innovation": "negbin"}
    y = ca.INAR.process([0.5, 0.4, 2, 0.6], **options).simulate(NOBS, rng=1)
    now, before = y[1:], y[:-1]

    def equations(params):
        alpha, theta, r, dependence = params
        process, arrivals = ca.INAR.process(params, **options), stats.nbinom(r, 1 - theta)
        thinned = alpha * (1 - alpha) * (dependence**2 * before**2 + (1 - dependence**2) * before)
        square = (alpha * before + arrivals.mean()) ** 2 + thinned + arrivals.var()
        moments = moment_equations(y, process.mean, alpha, process.var)
        return np.column_stack([*moments, (now**2 - square) * before])

    results = ca.INAR(y, **options).fit("yw", cov_kwds=WINDOW)
    assert_solved(equations, results.params)
    expected = sandwich_errors(equations, results.params, LAGS)
    assert_allclose(results.bse, expected, rtol=WINDOW_ERROR)


def test_yule_walker_on_an_edge_minimises_the_prediction_variance():
    # A moving sum of two has a negative partial autocorrelation at lag 2.
    noise = np.random.default_rng(0).poisson(2, 500)
    y = noise[1:] + noise[:-1]
    rho = acf(y, nlags=2)
    root = linalg.cholesky(linalg.toeplitz(rho[:2]))
    expected, _ = optimize.nnls(root, linalg.solve(root.T, rho[1:]))
    with pytest.warns(ca.DoubtfulFitWarning, match="alpha.L2 = 0"):
        results = ca.INAR(y, lags=2).fit("yw")
    assert_allclose(results.params[:2], expected, atol=1e-6)


def test_the_third_least_squares_step_regresses_the_zeros():
    y = ca.INAR.process([0.3, 0.45, 4, 0.4], innovation="zinb").simulate(5000, rng=1)
    now, before = y[1:], y[:-1]

    def equations(params):
        alpha, theta, r, w = params
        law = stats.nbinom(r, 1 - theta)
        mean, zero = (1 - w) * law.mean(), w + (1 - w) * law.pmf(0)
        var = (1 - w) * law.moment(2) - mean**2 + alpha * (1 - alpha) * before
        residuals, all_die = now - alpha * before - mean, (1 - alpha) ** before
        zeros = ((now == 0) - zero * all_die) * all_die
        return np.column_stack([residuals, residuals * before, residuals**2 - var, zeros])

    results = ca.INAR(y, innovation="zinb").fit("cls")
    assert_solved(equations, results.params)
    assert_allclose(results.bse, sandwich_errors(equations, results.params), rtol=1e-3)


def test_tinar_errors_from_the_characteristic_function():
    z = ca.TINAR.process([0.2, 0.6, 2, 0.8]).simulate(NOBS, rng=1)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    s, t = (2 / z.std() * axis.ravel() for axis in np.meshgrid(nodes, nodes))
    weights = np.tile(np.outer(weights, weights).ravel(), 2)
    waves = np.hstack(
        [np.exp(1j * (s * z[:-2, None] + t * z[lag:, None][: NOBS - 2])) for lag in (1, 2)]
    )

    def bivariate_poisson(rate, arrivals, lag, sign):
        u, v = np.expm1(sign * 1j * s), np.expm1(sign * 1j * t)
        return np.exp(arrivals / (1 - rate) * (u + v + rate**lag * u * v))

    def model(params):
        alpha, beta, mu, nu = params
        return np.hstack(
            [
                bivariate_poisson(alpha, mu, k, 1) * bivariate_poisson(beta, nu, k, -1)
                for k in (1, 2)
            ]
        )

    def equations(params):
        slopes = [(model(params + step) - model(params - step)) / 2e-4 for step in 1e-4 * np.eye(4)]
        return ((waves - model(params)) @ (weights * np.conj(slopes)).T).real

    results = ca.TINAR(z).fit("pgf", cov_kwds=WINDOW)
    assert_solved(equations, results.params)
    expected = sandwich_errors(equations, results.params, LAGS)
    assert_allclose(results.bse, expected, rtol=WINDOW_ERROR)

"""What the summary of a fit says."""

import time
from itertools import zip_longest

import numpy as np
from scipy import stats

from countar.parameters.space import ROUNDING
from countar.results.fit import FILTER, Fit
from countar.results.layout import CountSummary, Table, numbered

_METHODS = {
    "mle": "Maximum likelihood",
    "yw": "Yule-Walker",
    "cls": "Cond. least squares",
    "pgf": "PGF distance",
    FILTER: "Given parameters",
}


def _number(value: float, decimals: int = 4) -> str:
    if np.isnan(value):
        return "-"
    plain = value == 0 or 10.0 ** (1 - decimals) <= abs(value) < 1e6
    return f"{value:.{decimals}f}" if plain else f"{value:.2e}"


def _header(fit: Fit) -> Table:
    family, facts = fit.family, fit.facts
    left = [
        ("Dep. Variable:", fit.observations.name),
        ("Model:", family.description.model),
        ("Law:", family.description.law),
        *([("Thinning:", thinning)] if (thinning := family.description.thinning) else []),
        *family.description.details,
        (
            "Method:",
            _METHODS[fit.settings.method] + ("" if fit.is_given else f" ({fit.settings.method})"),
        ),
        ("Date:", time.strftime("%a, %d %b %Y")),
        ("Sample:", facts.first),
        ("", f"- {facts.last}"),
    ]
    right = [
        ("No. Observations:", str(facts.nobs)),
        ("Log Likelihood", f"{fit.estimate.llf:.3f}"),
        *((name, f"{fit.criterion(name.lower()):.3f}") for name in ("AIC", "BIC", "HQIC")),
        ("RMSE", f"{facts.rmse:.3f}"),
        ("Converged:", "-" if fit.is_given else str(fit.estimate.converged)),
        ("Covariance Type:", str(fit.settings.cov_type)),
    ]
    if facts.gate is not None:
        c, chance = facts.gate
        is_coin = "m_c" in family.space.names
        left.append(("Indicator:", "independent" if is_coin else "threshold"))
        right.append(
            ("Implied c:", str(c)) if is_coin else ("Threshold c (m_c):", f"{c} ({chance:.3f})")
        )
    return Table([[*a, *b] for a, b in zip_longest(left, right, fillvalue=("", ""))])


def _coefficients(fit: Fit, alpha: float) -> Table:
    names, params = fit.family.space.names, fit.estimate.params
    marks = dict.fromkeys(fit.settings.fixed, " (fixed)") | dict.fromkeys(
        fit.settings.shared, " (shared)"
    )
    listed = [name + marks.get(name, "") for name in names]
    estimates = list(zip(listed, params, np.sqrt(fit.cov.diagonal()), strict=True))
    for derived in fit.family.derived:
        slopes = np.array([derived.slopes.get(name, 0.0) for name in names])
        value = derived.constant + slopes @ params
        free = slopes * [name not in fit.settings.fixed for name in names]
        used = np.flatnonzero(free)
        variance = free[used] @ fit.cov[np.ix_(used, used)] @ free[used]
        variance = variance if len(used) and abs(value) > 1e-9 else np.nan
        estimates.append((derived.name, value if abs(value) > ROUNDING else 0.0, np.sqrt(variance)))
    reach = stats.norm.isf(alpha / 2)
    rows = []
    for name, value, error in estimates:
        z = value / error if error > 0 else np.nan
        tests = ["-" if np.isnan(z) else f"{x:.3f}" for x in (z, 2 * stats.norm.sf(abs(z)))]
        ends = [_number(value + sign * reach * error, 3) for sign in (-1, 1)]
        rows.append([name, _number(value), _number(error, 3), *tests, *ends])
    return Table(
        rows, ["", "coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    )


def _moments(fit: Fit) -> Table:
    facts = fit.facts
    rows = [
        [name, *map(_number, moments)]
        for name, moments in (("Fitted", facts.fitted), ("Observed", facts.observed))
    ]
    return Table(rows, ["", "Mean", "Variance", "Share of zeros", "Lag-1 ACF"])


def _remarks(fit: Fit) -> list[str]:
    facts, family, covariates = fit.facts, fit.family, fit.covariates
    sources = {} if covariates is None else covariates.sources
    remarks = family.mean_remarks(
        "exposure * " * ("exposure" in sources), "offset + " * ("offset" in sources)
    )
    if covariates is not None and covariates.time.seasons is not None:
        remarks.append(covariates.time.seasons.remark)
    if (calendar := fit.timeline.calendar) is not None and calendar.opening_times:
        remarks.append(f"The calendar has steps on {calendar.opening_times} only.")
    own = [each for each in family.space.parameters if each.low > -np.inf]
    remarks += [f"{parameter.name}: {parameter.meaning}." for parameter in own]
    remarks += [
        f"{derived.name}: what the other lag weights leave of 1." for derived in family.derived
    ]
    if fit.specification.family.searches_threshold:
        remarks.append(
            "c was chosen by the likelihood and counts as a parameter; the standard errors take "
            "it as known."
        )
    if fit.inherited and not fit.is_given:
        remarks.append("The parameters and their standard errors come from a fit to other data.")
    if fit.is_given:
        remarks.append(
            "The parameters were given; standard errors use the observed information there."
        )
    elif fit.settings.method != "mle":
        method = fit.settings.method
        remarks.append(f"The log-likelihood and the criteria are exact, at the {method} estimates.")
    if facts.missing:
        treatment = family.conditioning.gap_remark(bool(facts.left_out))
        remarks.append(f"Missing values: {facts.missing}. {treatment}".strip())
    if facts.left_out:
        cause = (
            "their lags are unobserved"
            if fit.specification.terms is None
            else "a compared model lacks them"
        )
        remarks.append(f"Likelihood terms left out, since {cause}: {facts.left_out}.")
    if not facts.is_stationary_fit:
        remarks.append("The fitted moments are those of the average one-step predictive law.")
    return remarks


def summarise(fit: Fit, alpha: float, title: str | None) -> CountSummary:
    """Build the summary of a fit."""
    notes = numbered(
        {"Warnings:": [note.text for note in fit.estimate.notes], "Notes:": _remarks(fit)}
    )
    tables = [_header(fit), _coefficients(fit, alpha), _moments(fit)]
    return CountSummary(title or f"{fit.family.description.name} Model Results", tables, notes)

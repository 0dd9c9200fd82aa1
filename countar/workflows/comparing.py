"""Comparing fits by information criteria."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from countar.data.specification import Specification
from countar.exceptions import NotConvergedWarning, collected, warn
from countar.numerics.arrays import Array
from countar.numerics.checks import check_option
from countar.results.holdout import check_same_data
from countar.results.results import CountResults, carried_to, record_of

CRITERIA = ("aic", "aicc", "bic", "hqic")


def distinct_labels(labels: Sequence[str]) -> list[str]:
    """Number the repeats among some labels."""
    return [
        f"{label} #{labels[: position + 1].count(label)}" if label in labels[:position] else label
        for position, label in enumerate(labels)
    ]


def common_terms(specifications: Iterable[Specification]) -> Array:
    """Mark the likelihood terms that all models have."""
    terms = np.logical_and.reduce([each.sample.counted for each in specifications])
    if not terms.any():
        raise ValueError(
            "The models must have a likelihood term in common; with these lags and gaps they "
            "have none."
        )
    return np.asarray(terms)


def criteria_table(fits: Mapping[Any, CountResults], ic: str) -> pd.DataFrame:
    """Tabulate fits that have the same terms, best first."""
    columns = ("llf", *CRITERIA, "rmse", "nobs", "df_model")
    rows = [[getattr(fit, name) for name in columns] for fit in fits.values()]
    table = pd.DataFrame(rows, pd.Index(list(fits), name="model", tupleize_cols=False), columns)
    # Equivalent models tie up to rounding, and then keep the order in which they were given.
    table = table.iloc[np.argsort(table[ic].round(6).to_numpy(), kind="stable")]
    table = table[
        [
            "llf",
            *(name for name in CRITERIA if name in ("aic", "bic", ic)),
            "rmse",
            "nobs",
            "df_model",
        ]
    ]
    delta = table[ic] - table[ic].min()
    return table.assign(delta=delta, weight=np.exp(-delta / 2) / np.exp(-delta / 2).sum())


def _on_terms(results: CountResults, terms: Array) -> CountResults:
    fit = record_of("results", results)
    narrowed = fit.specification.on_terms(terms)
    if narrowed is fit.specification:
        return results
    if fit.is_given or fit.inherited:
        return carried_to(results, narrowed)
    with collected():
        refitted = carried_to(results, narrowed, True, {"cov_type": None})
    if not refitted.converged:
        warn(f"The refit of {fit.label} on the common terms did not converge.", NotConvergedWarning)
    return refitted


def compare(results: Any, *, ic: str = "aic") -> pd.DataFrame:
    """Rank fits to one series by an information criterion.

    Criteria are comparable only over the same likelihood terms. A fit that has terms which
    another lacks, through a smaller ``hold_back`` or gaps, is estimated again without them.

    Parameters
    ----------
    results : list or dict of results
        The fits; the keys of a dict replace the usual labels.
    ic : {"aic", "aicc", "bic", "hqic"}, default "aic"
        The criterion to rank by.

    Returns
    -------
    DataFrame
        A row for each fit, best first, with ``llf``, ``aic``, ``bic``, ``rmse``, ``nobs``,
        ``df_model``, the criterion's excess ``delta`` over the best, and ``weight``, which is
        proportional to exp(−delta/2).
    """
    check_option("ic", ic, CRITERIA)
    if not isinstance(results, Mapping | list | tuple):
        raise TypeError(f"results must be a list or dict of fits; got {type(results).__name__}.")
    given = list(results.values() if isinstance(results, Mapping) else results)
    fits = [record_of("each of results", each) for each in given]
    if not fits:
        raise ValueError("results must hold at least one fit.")
    for fit in fits[1:]:
        check_same_data(fits[0], fit)
    labels = (
        list(results)
        if isinstance(results, Mapping)
        else distinct_labels([fit.label for fit in fits])
    )
    terms = common_terms(fit.specification for fit in fits)
    return criteria_table(
        {label: _on_terms(each, terms) for label, each in zip(labels, given, strict=True)}, ic
    )

"""Measure how often each method's 95% intervals cover the truth.

    python benchmarks/coverage_study.py [--repetitions 500] [--jobs 1] [--all] [--feedback]

Series have T = 1,000. With --all, the study goes on from INAR(1) to other families.
With --feedback, it is of maximum likelihood for feedback and INGARCH instead, at T = 500.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import countar as ca

METHODS = ("mle", "yw", "cls", "pgf")
INAR = {
    "INAR(1)": ca.INAR.process({"alpha.L1": 0.5, "theta": 2.5}),
    "INAR(1) negbin": ca.INAR.process(
        {"alpha.L1": 0.5, "theta": 0.5, "r": 2.5}, innovation="negbin"
    ),
}
OTHERS = {
    "INAR(1), alpha 0.9": ca.INAR.process({"alpha.L1": 0.9, "theta": 0.5}),
    "INAR(2)": ca.INAR.process({"alpha.L1": 0.3, "alpha.L2": 0.2, "theta": 2.5}, lags=2),
    "NGINAR(1)": ca.NGINAR.process({"alpha": 0.5, "mu": 3}),
    "CNBINAR(2)": ca.CNBINAR.process({"alpha": 0.5, "q": 2, "theta": 2.5, "phi.L1": 0.6}, lags=2),
    "NIINAR(1)": ca.NIINAR.process({"alpha": 0.5, "theta": 2, "m_c": 0.5}),
}

NEGBIN = {"distribution": "negbin"}
FEEDBACK = [
    (ca.INGARCH, [np.log(5), 0.3, 0.5], {}),
    (ca.INGARCH, [np.log(5), 0.3, 0.5, 5], NEGBIN),
    (ca.INGARCH, [np.log(5), 0.4, 0.3, 5], NEGBIN | {"link": "log"}),
    (ca.INGARCH, [np.log(5), -0.5, 0.3], {"link": "log"}),
    (ca.INGARCH, [np.log(50), 0.15, 20], NEGBIN | {"integrated": True}),
    (ca.INAR, [np.log(3), 0.5, 0.3, 0.55], {"feedback": True}),
    (ca.INAR, [np.log(3), 0.5, 0.3, 0.55, 3], {"feedback": True, "innovation": "negbin"}),
]


def covered(kind, params, keywords, path):
    """Return 1 for each interval that holds the truth, 0 for each other, and NaN for none."""
    warnings.simplefilter("ignore", ca.DoubtfulFitWarning)
    lower, upper = kind(path, **keywords).fit().conf_int().T
    return np.where(np.isnan(lower), np.nan, (lower <= params) & (params <= upper))


def report_feedback(repetitions, jobs):
    print("Coverage in percent, where a fit without an interval misses; such fits in brackets")
    for kind, params, keywords in FEEDBACK:
        truth = kind(np.arange(500), **keywords).filter(params)
        # An integrated model has no stationary law, and starts at its first level.
        source = truth if keywords.get("integrated") else truth.process
        paths = source.simulate(500, repetitions=repetitions, rng=0).T
        hits = np.array(Parallel(jobs)(delayed(covered)(kind, params, keywords, y) for y in paths))
        cells = (
            f"{name} {100 * np.nansum(each) / len(each):.1f} ({np.isnan(each).sum()})"
            for name, each in zip(truth.param_names, hits.T, strict=True)
        )
        print(f"{truth.label.removesuffix(' [filter]'):34}", *cells, sep="  ", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repetitions", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--all", action="store_true")
    parser.add_argument("--feedback", action="store_true")
    arguments = parser.parse_args()
    if arguments.feedback:
        report_feedback(arguments.repetitions, arguments.jobs)
        return
    warnings.simplefilter("ignore", ca.DoubtfulFitWarning)  # failures are counted below
    studies = {
        label: ca.monte_carlo(
            process, 1000, arguments.repetitions, methods=METHODS, n_jobs=arguments.jobs, rng=0
        ).summary()
        for label, process in (INAR | OTHERS if arguments.all else INAR).items()
    }
    table = pd.concat(studies, names=["model"])
    for title, column, scale, form in (
        ("Coverage of 95% intervals, in percent", "coverage", 100, "{:.1f}"),
        ("Standard deviation of the estimates", "sd", 1, "{:.3f}"),
        ("Fits without a valid standard error", "no_se", 1, "{:.0f}"),
        ("Fits that failed", "failed", 1, "{:.0f}"),
    ):
        wide = pd.DataFrame(
            {method: table[column].xs(method, level="method") for method in METHODS}
        )
        print(
            title, (wide * float(scale)).to_string(float_format=form.format), sep="\n", end="\n\n"
        )


if __name__ == "__main__":
    main()

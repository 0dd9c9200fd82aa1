"""Set the forecast laws of feedback and INGARCH beside paths from their defining equation.

    python benchmarks/forecast_study.py [--paths 2000000]

Each cell is the distance in total variation, and in brackets what the paths' own noise gives.
"""

import argparse
import warnings

import numpy as np

import countar as ca
from countar.tests.assertions import total_variation
from countar.tests.feedback_definition import Feedback

STEPS = (2, 6, 24)
NEGBIN = {"distribution": "negbin"}
# A series, a model, and parameters; those that are None are estimated.
DESIGNS = [
    ("strikes", "count", ca.INGARCH, NEGBIN, None),
    ("strikes", "count", ca.INGARCH, NEGBIN | {"link": "log"}, None),
    ("strikes", "count", ca.INGARCH, NEGBIN | {"integrated": True}, None),
    ("strikes", "count", ca.INGARCH, NEGBIN, [2.4, 0.5, 0.49, 1.5]),
    ("strikes", "count", ca.INGARCH, {"obs_lags": [5], "mean_lags": 0}, [2.4, 0.97]),
    ("road_casualties", "van_killed", ca.INGARCH, {"obs_lags": [1, 12]}, None),
    ("road_casualties", "drivers_killed", ca.INAR, {"feedback": True}, [2.5, 0.9, 0.3, 0.6]),
    ("coal_disasters", "count", ca.INAR, {"feedback": True, "innovation": "negbin"}, None),
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=2_000_000)
    count = parser.parse_args().paths
    warnings.simplefilter("ignore", ca.DoubtfulFitWarning)
    print(f"{'step':60}", *(f"{step:>16}" for step in STEPS))
    for data, column, kind, keywords, params in DESIGNS:
        y = ca.datasets.load(data)[column]
        model = kind(y, **keywords)
        results = model.fit() if params is None else model.filter(params)
        pmf = results.get_forecast(max(STEPS)).pmf
        definition = Feedback(dict(results.params), 0, **keywords)
        paths = definition.paths(y.to_numpy(float), max(STEPS), count, seed=0)
        cells = []
        for step in STEPS:
            law = pmf.iloc[step - 1]
            noise = np.sqrt(law * (1 - law) / (2 * np.pi * count)).sum()
            cells.append(f"{total_variation(law, paths[step - 1]):8.4f} ({noise:.4f})")
        print(f"{data + ': ' + results.label:60}", *cells, flush=True)


if __name__ == "__main__":
    main()

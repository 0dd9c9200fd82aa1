"""Run all of sktime's own checks on the adapter, which takes too long for the test suite."""

import sys
import warnings

from sktime.utils.estimator_checks import check_estimator

from countar.sktime import CountForecaster

warnings.simplefilter("ignore")
outcomes = check_estimator(CountForecaster, verbose=False)
failed = {name: outcome for name, outcome in outcomes.items() if outcome != "PASSED"}
for name, outcome in failed.items():
    print(f"{name}: {outcome!r}")
print(f"{len(outcomes) - len(failed)} of {len(outcomes)} checks passed.")
sys.exit(bool(failed) or not outcomes)

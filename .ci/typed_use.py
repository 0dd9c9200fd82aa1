"""What a type checker makes of a user's program. mypy fails on an ignore that is not needed."""

from typing import assert_type

import countar as ca

results = ca.INAR([1, 2, 4, 3, 1, 0, 0]).fit()
assert_type(results, ca.CountResults)
assert_type(results.aic, float)
assert_type(results.append([2]), ca.CountResults)
assert_type(results.get_forecast(3), ca.PredictionResults)
assert_type(ca.CountResults.load("fit.pickle"), ca.CountResults)
assert_type(ca.select_model([1, 2, 4]).best, ca.CountResults)
results.forcast(3)  # type: ignore[attr-defined]
ca.GINAR([1, 2, 4]).fitt()  # type: ignore[attr-defined]

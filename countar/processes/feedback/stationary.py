"""The stationary law of a process with feedback and no covariates.

Under the identity link the mean, variance and ACF are exact. All else is read off many paths
that have forgotten their start, and is right to two or three decimals.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from countar.exceptions import LimitError
from countar.numerics.arrays import Array, Numeric, chunks
from countar.numerics.pmf_table import PmfTable
from countar.processes.dynamics import Paths, Predictor
from countar.processes.feedback.cloud import Cloud
from countar.processes.feedback.dynamics import FeedbackDynamics
from countar.processes.feedback.linear import StationaryMoments
from countar.processes.feedback.rule import State
from countar.processes.sample import Sample, distinct_rows
from countar.processes.stationary import StationaryDynamics

# What may be left of the start in a cloud and in a simulated path, and the most steps to get there.
_CLOUD_ERROR, _MAX_CLOUD_STEPS = 1e-4, 5_000
_PATH_ERROR, _MAX_BURN_IN = 1e-6, 100_000
# The marginal law is the average over this many steps of the cloud.
_AVERAGED = 8
# What involves several values is averaged over this many paths, and starts on each.
_PATHS, _STARTS = 4096, 256


class StationaryFeedback(StationaryDynamics):
    """`members` are the processes of a batch; only the exact moments serve more than the first."""

    closed_pgf_order = 0

    def __init__(self, members: Sequence[FeedbackDynamics]) -> None:
        self._members, self._first, self._rule = members, members[0], members[0].rule
        self._log_scale = float(self._first.log_scales(1)[0])
        self._is_linear = self._rule.recursion.link.is_linear

    @cached_property
    def _exact(self) -> list[StationaryMoments]:
        return [
            StationaryMoments(each.rule, np.exp(each.log_scales(1)[0])) for each in self._members
        ]

    @property
    def mean(self) -> Numeric:
        return (
            np.array([each.mean for each in self._exact])
            if self._is_linear
            else self.marginal().mean
        )

    @property
    def var(self) -> Numeric:
        return (
            np.array([each.var for each in self._exact]) if self._is_linear else self.marginal().var
        )

    def acf(self, nlags: int) -> Array:
        if self._is_linear:
            return np.column_stack([each.acf(nlags) for each in self._exact])
        reach = min(nlags, self._settling_steps(_CLOUD_ERROR, _MAX_CLOUD_STEPS))
        paths = self._many_paths(reach)
        centred, result = paths - paths.mean(), np.zeros((nlags + 1, 1))
        result[: reach + 1, 0] = [
            np.mean(centred[:_STARTS] * centred[lag : lag + _STARTS]) for lag in range(reach + 1)
        ]
        return result / result[0]

    def pgf(self, points: Sequence[Array]) -> Array:
        if len(points) == 1:
            law = self.marginal()
            return np.asarray(points[0] ** law.centres.astype(int) @ law.probabilities.T)
        paths = self._many_paths(len(points) - 1)
        runs = np.column_stack([paths[lag : lag + _STARTS].ravel() for lag in range(len(points))])
        runs, which = distinct_rows(runs)
        shares = np.bincount(which) / len(which)
        result = np.empty(points[0].shape, dtype=np.result_type(*points))
        for part in chunks(len(result), runs.size):
            powers = [point[part] ** values for point, values in zip(points, runs.T, strict=True)]
            result[part, 0] = np.prod(powers, axis=0) @ shares
        return result

    def _many_paths(self, reach: int) -> Array:
        """Stationary paths, the same at every call, that run `reach` steps past their starts."""
        return self.simulate(_STARTS + reach, _PATHS, np.random.default_rng(0)).observed

    def _settling_steps(self, error: float, most: int) -> int:
        polynomial, own = self._rule.polynomials
        rate = max(abs(np.roots(each)).max(initial=1e-3) for each in (polynomial, own))
        steps = np.log(error) / np.log(rate) + len(polynomial)
        if not (rate < 1 and steps <= most):
            raise LimitError(
                "The process is so near a unit root that it takes more than the limit of "
                f"{most:,} steps to become stationary."
            )
        return int(steps) + 1

    @cached_property
    def _settled(self) -> PmfTable:
        rule, steps = self._rule, self._settling_steps(_CLOUD_ERROR, _MAX_CLOUD_STEPS)
        typical = round(np.exp(self._log_scale) / (1 - rule.recursion.thinned))
        state = State(rule.recursion.at_rest[:, None], np.full((rule.order, 1), typical))
        cloud = Cloud(rule, state, np.ones(1))
        for _ in range(steps):
            cloud.advance(self._log_scale)
        laws = PmfTable.stack([cloud.advance(self._log_scale) for _ in range(_AVERAGED)])
        return laws.total(np.full(_AVERAGED, 1 / _AVERAGED))

    def marginal(self) -> PmfTable:
        return self._settled

    def predictor(self, sample: Sample) -> Predictor:
        return self._first.predictor(sample)

    def simulate(self, length: int, repetitions: int, rng: np.random.Generator) -> Paths:
        rule, state = self._rule, self._first.at_rest(repetitions, rng)
        for part in chunks(self._settling_steps(_PATH_ERROR, _MAX_BURN_IN), repetitions):
            _, state = rule.run(state, self._first.log_scales(part.stop - part.start), rng)
        return Paths(rule.run(state, self._first.log_scales(length), rng)[0], {})

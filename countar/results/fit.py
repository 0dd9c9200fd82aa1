"""The record of a fit, which everything that a user can ask of it starts from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from countar.data.covariates import Covariates
from countar.data.observations import Observations
from countar.data.specification import Specification
from countar.data.timeline import Timeline
from countar.estimators.mle import covariance_at
from countar.estimators.problem import Estimate, Problem, Settings
from countar.exceptions import LimitError
from countar.families.base import Family
from countar.inference import calibration
from countar.inference.forecaster import ModelForecaster
from countar.inference.marginal import Moments, fitted_moments, observed_moments
from countar.numerics.arrays import Array, quietly
from countar.processes.sample import Sample

# The method of results whose parameters were given, not estimated.
FILTER = "filter"


@dataclass(frozen=True)
class SampleFacts:
    """What a summary says about the data, and so what outlives `remove_data`."""

    nobs: int
    first: str
    last: str
    missing: int
    left_out: int
    rmse: float
    observed: Moments
    fitted: Moments
    is_stationary_fit: bool
    gate: tuple[int, float] | None


@dataclass(frozen=True, eq=False)
class Fit:
    """An estimate, with the specification that it describes and the settings that made it."""

    specification: Specification
    estimate: Estimate
    settings: Settings
    # True if the estimates were made on other data than the specification's.
    inherited: bool = False
    # What is left of the sample, once it has been discarded.
    kept_facts: SampleFacts | None = None

    @property
    def family(self) -> Family:
        """The specification's family, with any threshold that the fit has chosen."""
        return self.estimate.family

    @property
    def values(self) -> dict[str, float]:
        return self.estimate.values

    @property
    def observations(self) -> Observations:
        return self.specification.observations

    @property
    def timeline(self) -> Timeline:
        return self.specification.timeline

    @property
    def covariates(self) -> Covariates | None:
        return self.specification.covariates

    @property
    def sample(self) -> Sample:
        return self.specification.sample

    @property
    def is_given(self) -> bool:
        return self.settings.method == FILTER

    @property
    def label(self) -> str:
        method = self.settings.method
        return self.family.label + ("" if method == "mle" else f" [{method}]")

    @property
    def nobs(self) -> int:
        return len(self.sample.times) if self.kept_facts is None else self.kept_facts.nobs

    @property
    def fixed_names(self) -> list[str]:
        return [name for name in self.family.space.names if name in self.settings.fixed]

    @property
    def df_model(self) -> int:
        free = len(self.values) - len(self.settings.fixed)
        return free + self.specification.family.searches_threshold

    @quietly
    def criterion(self, name: str) -> float:
        """Return an information criterion."""
        count, nobs = self.df_model, self.nobs
        spare = nobs - count - 1
        penalties = {
            "aic": 2 * count,
            "aicc": 2 * count + 2 * count * (count + 1) / spare if spare > 0 else np.inf,
            "bic": count * np.log(nobs),
            "hqic": 2 * count * np.log(np.log(nobs)),
        }
        return float(penalties[name] - 2 * self.estimate.llf)

    @cached_property
    def problem(self) -> Problem:
        problem = self.specification.problem
        return problem if problem.family is self.family else Problem(self.family, problem.sample)

    @cached_property
    def forecaster(self) -> ModelForecaster:
        specification = self.specification
        return ModelForecaster(
            Problem(specification.family, specification.sample),
            self.family,
            self.values,
            None if self.is_given else self.settings,
            specification.hold_back,
            self.estimate.converged,
        )

    @cached_property
    @quietly
    def cov(self) -> Array:
        """The covariance; at given parameters it is costly and seldom wanted, so it waits."""
        if self.estimate.cov is not None:
            return self.estimate.cov
        try:
            return covariance_at(self.problem, self.values, self.settings)
        except LimitError:
            return np.full((len(self.values),) * 2, np.nan)

    @cached_property
    @quietly
    def one_step(self) -> tuple[Array, Array]:
        """The one-step mean and variance at every step; NaN where held back or not known."""
        return self.forecaster.moments(np.arange(len(self.problem.sample)))

    @cached_property
    def errors(self) -> Array:
        return np.asarray(self.observations.values - self.one_step[0])

    @cached_property
    @quietly
    def pearson(self) -> Array:
        return np.asarray(self.errors / np.sqrt(self.one_step[1]))

    @cached_property
    @quietly
    def outcomes(self) -> calibration.Outcomes:
        self.specification.require_data()
        return calibration.outcomes(self.forecaster)

    @property
    def rmse(self) -> float:
        if self.kept_facts is not None:
            return self.kept_facts.rmse
        return float(np.sqrt(np.mean(self.errors[self.sample.times] ** 2)))

    @property
    @quietly
    def gate(self) -> tuple[int, float] | None:
        return self.family.gate(self.values) if self.kept_facts is None else self.kept_facts.gate

    @cached_property
    @quietly
    def facts(self) -> SampleFacts:
        if self.kept_facts is not None:
            return self.kept_facts
        sample, ends = self.sample, self.sample.times[[0, -1]]
        first, last = (self.timeline.describe(int(end)).removeprefix("position ") for end in ends)
        begin = max(self.specification.hold_back, int(sample.observed.argmax()) + 1)
        predictor = self.forecaster.predictor
        return SampleFacts(
            self.nobs,
            first,
            last,
            int((~sample.observed).sum()),
            int((sample.observed & ~sample.counted)[begin:].sum()),
            self.rmse,
            observed_moments(self.problem.statistics),
            *fitted_moments(self.family, self.values, sample, predictor),
            self.gate,
        )

    def series(self, by_step: Array) -> Any:
        """Label a value for each step, less the held-back ones."""
        held = self.specification.hold_back
        return self.observations.label(by_step[held:].copy(), held)

    def by_step(self, by_term: Array) -> Array:
        """Spread a value for each likelihood term over the steps, with NaN at the others."""
        result = np.full(len(self.sample), np.nan)
        result[self.sample.times] = by_term
        return result

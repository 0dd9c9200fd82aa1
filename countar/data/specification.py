"""A family bound to the user's data: all that a model is, short of its interface."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from countar.data.covariates import Covariates, Regressors
from countar.data.observations import Observations, read_continuation, read_endog
from countar.data.timeline import Timeline
from countar.estimators.problem import ImpossibleSeriesError, Problem
from countar.exceptions import DataWarning, SeriesError, warn
from countar.families.base import Family
from countar.families.regression import with_design
from countar.numerics.arrays import Array
from countar.numerics.checks import check_integer
from countar.processes.sample import Sample


@dataclass(frozen=True, eq=False)
class Specification:
    """`base` is the family before covariates; `terms` masks likelihood terms further."""

    base: Family
    observations: Observations
    covariates: Covariates | None
    hold_back: int
    missing: str
    terms: Array | None = None
    # False if all but the last values have been discarded, and only forecasts are left.
    has_data: bool = True

    def __post_init__(self) -> None:
        self.observations.check_limit(self.base.support.max_count, self.base.label)

    @classmethod
    def checked(
        cls,
        base: Family,
        observations: Observations,
        covariates: Covariates | None,
        hold_back: Any,
        missing: str,
    ) -> "Specification":
        """Bind a family to data, with `hold_back` as the user gave it."""
        conditioning = base.conditioning
        if hold_back is None:
            hold_back = conditioning.usual_hold_back
        held = check_integer("hold_back", hold_back, conditioning.least_hold_back)
        specification = cls(base, observations, covariates, held, missing)
        specification.check_has_terms()
        return specification

    @property
    def timeline(self) -> Timeline:
        return self.observations.timeline

    @cached_property
    def family(self) -> Family:
        if (covariates := self.covariates) is None:
            return self.base
        return with_design(self.base, covariates.design)

    @cached_property
    def sample(self) -> Sample:
        void = None if self.covariates is None else self.covariates.void
        sample = Sample.of(self.observations.values, void)
        counted = self.family.conditioning.countable(sample)
        counted[: self.hold_back] = False
        return sample.with_terms(counted if self.terms is None else counted & self.terms)

    @cached_property
    def problem(self) -> Problem:
        self.require_data()
        self.check_has_terms()
        return Problem(self.family, self.sample)

    def require_data(self) -> None:
        if not self.has_data:
            raise ValueError("This needs the sample, which remove_data has discarded.")

    def check_has_terms(self) -> None:
        if not self.sample.counted.any():
            raise SeriesError(
                f"endog is too short: with {len(self.sample.present)} observed values and "
                f"hold_back={self.hold_back}, none has the past that {self.family.label} needs."
            )

    @contextmanager
    def naming_dates(self) -> Iterator[None]:
        """Say at which date a series is impossible, where the core knows only its step."""
        try:
            yield
        except ImpossibleSeriesError as error:
            raise SeriesError(
                f"endog is impossible under {self.family.label}: the value "
                f"{self.sample.values[error.step]} at {self.timeline.describe(error.step)} "
                f"has probability zero, since {error.reason}."
            ) from None

    def on_terms(self, terms: Array) -> "Specification":
        """Restrict the likelihood to `terms`."""
        if np.array_equal(terms, self.sample.counted):
            return self
        return replace(self, hold_back=max(self.hold_back, int(terms.argmax())), terms=terms)

    def tail(self, length: int) -> "Specification":
        """Discard all but the last steps."""
        covariates = self.covariates and self.covariates.tail(length)
        return replace(self._on(self.observations.tail(length), covariates), has_data=False)

    def appended(self, endog: Any, given: Regressors) -> "Specification":
        """Add later values."""
        self.require_data()
        is_signed, length = self.base.support.is_signed, len(self.timeline)
        observations, steps = read_continuation(self.observations, endog, is_signed, self.missing)
        return self._on(
            observations, self._covariates_of(given, endog, observations, steps, length)
        )

    def applied(self, endog: Any, given: Regressors) -> "Specification":
        """Take another series; on the same calendar, trend and season keep their dates."""
        observations = read_endog(endog, signed=self.base.support.is_signed, missing=self.missing)
        covariates = self._covariates_of(given, endog, observations, observations.steps, 0)
        if covariates is not None:
            shift = self.timeline.steps_to(observations.timeline)
            if shift is None and observations.timeline.is_dated and covariates.depends_on_time:
                warn(
                    "endog is not on the sample's calendar, so trend and season start again at "
                    f"its first date, {observations.timeline.describe(0)}.",
                    DataWarning,
                )
            origin = 0 if shift is None else covariates.origin + shift
            covariates = replace(covariates, origin=origin)
        return self._on(observations, covariates)

    def _on(self, observations: Observations, covariates: Covariates | None) -> "Specification":
        return Specification(self.base, observations, covariates, self.hold_back, self.missing)

    def _covariates_of(
        self, given: Regressors, endog: Any, observations: Observations, steps: Array, start: int
    ) -> Covariates | None:
        if self.covariates is None:
            given.refuse_all()
            return None
        return self.covariates.with_rows(given, endog, observations.timeline, steps, start)

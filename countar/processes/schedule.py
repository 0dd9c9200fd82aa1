"""Processes whose law given the past is one rule, and that rule with an innovation that varies."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Self, TypeAlias, TypeVar

import numpy as np

from countar.numerics.arrays import Array, Values, batch_size, centre_of
from countar.processes.dynamics import Dynamics, Expansion, Paths, Predictor, Terms
from countar.processes.sample import Sample
from countar.processes.stationary import StationaryDynamics

R_co = TypeVar("R_co", covariant=True)
_R = TypeVar("_R")
Rows: TypeAlias = int | np.integer | Array


@dataclass(frozen=True)
class Schedule(Generic[R_co]):
    """The rule in force at each step.

    ``at(rows)`` takes one step, or an array of steps that then leads the innovation's axes.
    """

    at: Callable[[Rows], R_co]
    length: int | None = None  # None if the rule never changes

    @property
    def varies(self) -> bool:
        return self.length is not None


def unchanging(rule: _R) -> Schedule[_R]:
    """Return the schedule that has one rule throughout."""
    return Schedule(lambda rows: rule)


class Homogeneous(StationaryDynamics):
    """A stationary process that can also be run under a schedule of its like."""

    @abstractmethod
    def predictor_under(self, schedule: Schedule[Self], sample: Sample) -> Predictor:
        """Condition on a sample."""

    @abstractmethod
    def simulate_under(
        self, schedule: Schedule[Self], length: int, repetitions: int, rng: np.random.Generator
    ) -> Paths:
        """Simulate the first `length` steps, starting from this process's stationary law."""

    def predictor(self, sample: Sample) -> Predictor:
        return self.predictor_under(unchanging(self), sample)

    def simulate(self, length: int, repetitions: int, rng: np.random.Generator) -> Paths:
        return self.simulate_under(unchanging(self), length, repetitions, rng)


@dataclass(frozen=True)
class ScheduledDynamics(Dynamics):
    """A process whose rule changes from step to step, and so has no stationary law."""

    schedule: Schedule[Homogeneous]

    def predictor(self, sample: Sample) -> Predictor:
        return self.schedule.at(0).predictor_under(self.schedule, sample)

    def simulate(self, length: int, repetitions: int, rng: np.random.Generator) -> Paths:
        return self.schedule.at(0).simulate_under(self.schedule, length, repetitions, rng)

    def polynomials(self) -> tuple[Array, Array] | None:
        return self.schedule.at(0).polynomials()


@dataclass(frozen=True)
class Batch(Generic[R_co]):
    """The schedule at a batch of parameter vectors, and on demand at the first of them alone."""

    schedule: Schedule[R_co]
    size: int
    centre: Callable[[], Schedule[R_co]]

    @classmethod
    def of(cls, schedule: Callable[[Values], Schedule[R_co]], values: Values) -> "Batch[R_co]":
        return cls(schedule(values), batch_size(values), lambda: schedule(centre_of(values)))


class Expander(ABC, Generic[_R]):
    """Derivatives in a few coefficients of the rule, which are the same for every term."""

    @abstractmethod
    def coefficients(self, batch: Batch[_R]) -> Array:
        """Return them with axes (coefficient, batch), for a rule that never changes."""

    @abstractmethod
    def expand(self, coefficients: Array, is_free: Array, scales: Array | None) -> Expansion:
        """Differentiate the terms, whose innovation means are the rule's times `scales`."""


class ScheduledTerms(Terms, Generic[_R]):
    """Terms that the parameters reach only through the schedule that they give."""

    def __init__(self, batch: Callable[[Values], Batch[_R]], sample: Sample) -> None:
        self.batch, self.sample = batch, sample

    @abstractmethod
    def loglik_under(self, batch: Batch[_R]) -> Array:
        """Return each term's log-probability, with axes (term, batch)."""

    def loglik(self, values: Values) -> Array:
        return self.loglik_under(self.batch(values))

    @property
    def spans(self) -> Array:
        """For each term, the number of steps since the value that it looks back to."""
        return np.ones(len(self.present), dtype=int)

    def take(self, terms: Array) -> Self:
        """Select terms, for their log-probabilities alone."""
        raise NotImplementedError

    def expander(self, batch: Batch[_R]) -> Expander[_R] | None:
        """Return the terms' own way to their derivatives, if they have one for such a `batch`."""
        return None

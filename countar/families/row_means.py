"""The one number through which covariates reach a likelihood term: its innovation's mean."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from countar.numerics.arrays import Array, Values
from countar.processes.dynamics import Terms


class LogMeans(NamedTuple):
    """The log innovation mean at every step, and its derivatives in all the parameters.

    ``slopes`` has a row for each term. ``curvature(weights)`` is the Hessian of the terms' log
    means, summed with those weights.
    """

    value: Array
    slopes: Array
    curvature: Callable[[Array], Array]


class RowMeans(ABC):
    """The terms of one sample, split into their means and their law given those means."""

    # The parameters that act through the means alone.
    names: list[str]

    @abstractmethod
    def at(self, values: Values) -> LogMeans:
        """Return the log means at one parameter vector."""

    @abstractmethod
    def loglik(self, terms: Terms, values: Values, log_means: Array) -> Array:
        """Return the terms at a batch of `values`, with a column of `log_means` for each."""

"""The one number through which covariates and feedback reach a step: its innovation's mean."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from countar.numerics.arrays import Array, Values
from countar.processes.schedule import Batch, Homogeneous


class LogMeans(NamedTuple):
    """The log innovation mean at every step, and its derivatives in all the parameters.

    ``curvature(weights)`` is the Hessian of the steps' log means, summed with those weights.
    """

    value: Array
    slopes: Array
    curvature: Callable[[Array], Array]


class RowMeans(ABC):
    """The likelihood of one sample, split into its means and its law given those means."""

    # The parameters that act through the means alone.
    names: list[str]
    # True if the law can have any mean, so that one at mean 1 stands for them all.
    is_scalable: bool

    @abstractmethod
    def at(self, values: Values) -> LogMeans:
        """Return the log means at one parameter vector."""

    @abstractmethod
    def batch(self, values: Values, log_means: Array) -> Batch[Homogeneous]:
        """Return the rules at a batch of `values`, with a column of `log_means` for each."""

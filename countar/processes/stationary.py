"""The stationary part of a process: moments, autocorrelations, PGFs and the marginal law."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from countar.numerics.arrays import Array, Numeric, scalar
from countar.numerics.pmf_table import PmfTable
from countar.numerics.tables import first_width, invert_pgf
from countar.processes.dynamics import Dynamics


class StationaryDynamics(Dynamics):
    """A process that also has a stationary law."""

    # The most consecutive values whose joint PGF is cheap enough to be fitted.
    closed_pgf_order: float = np.inf

    @property
    @abstractmethod
    def mean(self) -> Numeric: ...

    @property
    @abstractmethod
    def var(self) -> Numeric: ...

    @abstractmethod
    def acf(self, nlags: int) -> Array:
        """Return the autocorrelations from lag 0, with axes (lag, batch)."""

    def implied_acf(self, sample_acf: Array, lags: Sequence[int]) -> Array:
        """Return the side of the Yule-Walker equations that the sample ACF at `lags` must meet."""
        return self.acf(max(lags))[list(lags)]

    @abstractmethod
    def pgf(self, points: Sequence[Array]) -> Array:
        """Return the joint PGF of consecutive values; each of `points` has shape (n, 1)."""

    def marginal(self) -> PmfTable:
        """Return the stationary distribution."""
        width = first_width(self.mean, self.var)
        return PmfTable(invert_pgf(lambda s: self.pgf([s[:, None]]).T, width))

    def pmf(self, k: Array) -> Array:
        """Return stationary probabilities of the integers in the vector `k`."""
        table = self.marginal()
        density = np.pad(table.probabilities[0] / table.widths, 1)
        return density[np.searchsorted(table.edges, k, side="right")]

    def chance_of_zero(self) -> Numeric:
        """Return P(X = 0)."""
        return self.pgf([np.zeros((1, 1))])[0]

    def chance_of_staying_zero(self) -> float:
        """Return P(X[t] = 0 given X[t − 1] = 0)."""
        single = scalar(self.chance_of_zero())
        return scalar(self.pgf([np.zeros((1, 1))] * 2)) / single if single else 0.0

    def joint_moment(self) -> Numeric | None:
        """Return E[X[t]² X[t − 1]], if it has a closed form."""
        return None

    def transition_matrix(self, size: int) -> Array:
        """Return P(X[t] = j given X[t − 1] = i) for i, j < `size`."""
        raise ValueError("transition_matrix needs a first-order Markov process; this is not one.")

    @property
    def components(self) -> dict[str, "StationaryDynamics"]:
        """The hidden series that are processes of their own."""
        return {}

"""Running totals of any Markov process, carried along with the joint law of its last values."""

from functools import lru_cache

import numpy as np

from countar.exceptions import LimitError
from countar.numerics.arrays import CHUNK_CELLS, Array, chunks
from countar.numerics.pmf_table import PmfTable
from countar.numerics.tables import shift_matrix
from countar.processes.markov.kernel import HasKernel
from countar.processes.markov.windows import Windows
from countar.processes.schedule import Schedule
from countar.processes.totals import FADED, check_work

# Values are left out from where no step is likelier than this to reach them.
_UNREACHED = 1e-14


class CarriedTotals:
    """A state is E[s^total; last values], with an axis for s and then one for each lag."""

    def __init__(
        self, schedule: Schedule[HasKernel], start: Windows, row: int, each: PmfTable
    ) -> None:
        self._schedule, self._start, self._row = schedule, start, row
        self._kernel, self._steps = schedule.at(row).kernel, len(each.probabilities)
        beyond = np.cumsum(each.probabilities[:, ::-1], axis=1).max(axis=0)
        self._size = max(int((beyond > _UNREACHED).sum()), int(start.states.max()) + 1)
        if self._size ** max(self._kernel.order, 2) > CHUNK_CELLS:
            raise LimitError("The joint law of the lagged values is past the limit for totals.")
        values = np.arange(self._size)
        self._branches = [
            (branch.weight, {lag: op.rows(values, self._size)[0] for lag, op in branch.parents})
            for branch in self._kernel.branches
        ]
        self._moves = lru_cache(maxsize=1)(self._moves_at)

    def _moves_at(self, row: int) -> list[Array]:
        """For each branch, the law of its oldest parent's survivors plus the innovation."""
        added = shift_matrix(self._schedule.at(row).kernel.innovation.pmf_below(self._size)[0])
        return [weight * parents[max(parents)] @ added for weight, parents in self._branches]

    def _advance(self, state: Array, row: int) -> Array:
        """The next state, with the new value still on the last axis and not yet in the total."""
        order, size = self._kernel.order, self._size
        result = np.zeros_like(state)
        moves = self._moves(row if self._schedule.varies else 0)
        for move, (_, parents) in zip(moves, self._branches, strict=True):
            *others, oldest = sorted(parents)
            if oldest == order:
                flat = state.reshape(-1, size)
                part = (flat.real.copy() @ move + 1j * (flat.imag.copy() @ move)).reshape(
                    state.shape
                )
            else:
                part = state.sum(axis=-1)[..., None] * move.reshape(
                    size, *[1] * (order - 1 - oldest), size
                )
            for lag in others:
                by_parent = np.moveaxis(part, lag, 0)
                for slab, survivors in zip(by_parent, parents[lag], strict=True):
                    slab[...] = slab @ shift_matrix(survivors)
            result += part
        return result

    def __call__(self, s: Array) -> Array:
        order, size, steps = self._kernel.order, self._size, self._steps
        products = 1 + 4 * (max(len(parents) for _, parents in self._branches) - 1)
        # Later totals are wider, and so keep fewer frequencies.
        check_work(
            (4 * size * products + 200) * size**order * len(s) * min(steps, 3 * np.sqrt(steps))
        )
        result = np.zeros((steps, len(s)), dtype=complex)
        first = np.zeros((size,) * order, dtype=complex)
        first[tuple(self._start.states.T)] = self._start.weights
        for part in chunks(len(s), 2 * first.size):
            live = np.arange(len(s))[part]
            state = np.repeat(first[None], len(live), axis=0)
            for step in range(steps):
                state = np.moveaxis(self._advance(state, self._row + step), -1, 1)
                powers = s[live, None] ** np.arange(size)
                state = np.multiply(
                    state, powers.reshape(*powers.shape, *[1] * (order - 1)), order="C"
                )
                flat = state.reshape(len(live), -1)
                result[step, live] = flat.sum(axis=1)
                is_live = abs(flat).sum(axis=1) > 100 * FADED
                if not is_live.any():
                    break
                state, live = state[is_live], live[is_live]
        return result

"""Forecasts of a branching process, as the PGFs of what its units and their descendants add."""

from collections import deque
from collections.abc import Iterator
from functools import reduce

import numpy as np

from countar.numerics.arrays import Array
from countar.processes.markov.kernel import HasKernel
from countar.processes.markov.windows import Windows
from countar.processes.schedule import Schedule
from countar.processes.totals import FADED


def descendants(
    schedule: Schedule[HasKernel], row: int, steps: int, s: Array, cumulative: bool
) -> Iterator[tuple[Array, list[Array]]]:
    """Yield, for each value from `row` on or each running total, the PGFs of its two sources.

    One is of all later innovations. The others are of one unit of each value before `row`, the
    latest first.
    """
    kernel = schedule.at(row).kernel
    units, ones = kernel.units, np.ones_like(s)
    # reach[n] is the PGF of what one unit adds to the value, or to the total, n steps later.
    reach = np.empty((steps, len(s)), dtype=complex)
    offspring: deque[dict[int, Array]] = deque(maxlen=kernel.order)
    arrivals = ones
    for n in range(steps):
        factors = [offspring[lag - 1][lag] for lag in units if lag <= n]
        reach[n] = reduce(np.multiply, factors, s if cumulative or not n else ones)
        offspring.appendleft({lag: unit.pgf(reach[n]) for lag, unit in units.items()})
        if schedule.varies:
            innovations = schedule.at(row + np.arange(n, -1, -1)).kernel.innovation
            live = abs(arrivals) > FADED if cumulative else slice(None)
            arrivals = np.zeros_like(s)
            arrivals[live] = innovations.pgf(reach[: n + 1, live]).prod(axis=0)
        else:
            arrivals = arrivals * kernel.innovation.pgf(reach[n])
        # A unit of this age has its offspring at `lag` that many steps after the first.
        unborn = (
            [offspring[lag - age - 1][lag] for lag in units if 0 <= lag - age - 1 <= n]
            for age in range(kernel.order)
        )
        yield arrivals, [reduce(np.multiply, each, ones) for each in unborn]


def forecast_pgfs(
    schedule: Schedule[HasKernel], start: Windows, row: int, steps: int, cumulative: bool, s: Array
) -> Array:
    """Return the PGFs at `s` of the values from `row` on, or of their running totals."""
    result = np.empty((steps, len(s)), dtype=complex)
    columns = [np.unique(column, return_inverse=True) for column in start.states.T]
    for n, (arrivals, by_age) in enumerate(descendants(schedule, row, steps, s, cumulative)):
        inherited = np.ones((len(start.weights), len(s)), dtype=complex)
        for unit, (counts, which) in zip(by_age, columns, strict=True):
            if counts[-1]:
                inherited *= (unit ** counts[:, None])[which]
        result[n] = arrivals * (start.weights @ inherited)
    return result

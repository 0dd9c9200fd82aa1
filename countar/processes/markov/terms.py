"""The likelihood terms of a Markov process, counted once for each distinct transition."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from countar.numerics.arrays import Array, Values, chunks
from countar.processes.dynamics import Conditional
from countar.processes.markov.gaps import log_bridge, log_small_bridges
from countar.processes.markov.kernel import HasKernel
from countar.processes.markov.large_counts import log_transitions
from countar.processes.markov.transitions import SMALL_COUNT, SmallTransitions
from countar.processes.sample import Sample, distinct_rows
from countar.processes.schedule import Batch, ScheduledTerms


class MarkovTerms(ScheduledTerms[HasKernel]):
    """Tuples of a past and a present; ``spans`` exceeds 1 where the past lies across a gap."""

    def __init__(
        self,
        batch: Callable[[Values], Batch[HasKernel]],
        lags: tuple[int, ...],
        sample: Sample,
        varies: bool,
    ) -> None:
        super().__init__(batch, sample)
        times = sample.times
        gapless = lags != (1,) or sample.observed[times - 1].all()
        spans = np.ones_like(times) if gapless else times - sample.previous[times]
        rows = np.column_stack([sample.values[times], sample.past(times - spans + 1, lags)])
        if varies:
            self.inverse, self._times = np.arange(len(times)), times
        else:
            rows, self.inverse = distinct_rows(rows if gapless else np.column_stack([rows, spans]))
            self._times = np.zeros(len(rows), dtype=int)
            spans = np.ones_like(self._times) if gapless else rows[:, -1]
        self.present, self.past, self._spans = rows[:, 0], rows[:, 1 : len(lags) + 1], spans
        self.weights = np.bincount(self.inverse).astype(float)

    @cached_property
    def _groups(self) -> tuple[Array, Array, Array, SmallTransitions | None]:
        largest = np.maximum(self.present, self.past.max(axis=1))
        direct = self._spans == 1
        small = np.flatnonzero(direct & (largest <= SMALL_COUNT))
        indexed = SmallTransitions(self.past[small], self.present[small]) if len(small) else None
        return (
            small,
            np.flatnonzero(direct & (largest > SMALL_COUNT)),
            np.flatnonzero(~direct),
            indexed,
        )

    def loglik_under(self, batch: Batch[HasKernel]) -> Array:
        schedule = batch.schedule
        small, large, bridged, indexed = self._groups
        result = np.empty((len(self.present), batch.size))
        if indexed is not None:
            result[small], underflowed = indexed.loglik(schedule.at(self._times[small]).kernel)
            if underflowed.any():
                large = np.concatenate([large, small[underflowed]])
        if len(bridged) and not schedule.varies:
            gaps = self.past[bridged, 0], self.present[bridged], self._spans[bridged]
            crossed, logs = log_small_bridges(schedule.at(0).kernel, *gaps)
            result[bridged[crossed]], bridged = logs, np.delete(bridged, crossed)
        if not len(large) and not len(bridged):
            return result
        centre = batch.centre()
        large = large[np.argsort(self.present[large])]
        while len(large):
            # Tuples of like size go together, since each is padded to the largest.
            width = self.present[large[-1]] + 1
            alike = np.count_nonzero(self.present[large] + 64 >= width // 3)
            count = next(chunks(int(alike), width * result.shape[1] / 4)).stop
            large, part = large[:-count], large[-count:]
            kernel, central = (plan.at(self._times[part]).kernel for plan in (schedule, centre))
            result[part] = log_transitions(kernel, central, self.past[part], self.present[part])
        for term in bridged:
            rows = self._times[term] + np.arange(1 - self._spans[term], 1)
            kernels, centres = (
                [plan.at(row).kernel for row in rows] for plan in (schedule, centre)
            )
            result[term] = log_bridge(kernels, centres, self.past[term, 0], self.present[term])
        return result

    def conditional(self, values: Values) -> Conditional:
        law = self._batch(values).schedule.at(self._times).kernel.law(self.past)
        return Conditional(lambda: law.mean, lambda: law.var, lambda: law.pgf(0.0), law.pgf)

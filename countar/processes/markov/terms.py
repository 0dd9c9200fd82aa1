"""The likelihood terms of a Markov process, counted once for each distinct transition."""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from countar.numerics.arrays import Array, Values, chunks
from countar.processes.dynamics import Conditional, Expansion
from countar.processes.markov import products
from countar.processes.markov.gaps import log_bridge, log_small_bridges
from countar.processes.markov.kernel import HasKernel, Kernel
from countar.processes.markov.large_counts import log_transitions
from countar.processes.markov.transitions import SMALL_COUNT, SmallTransitions
from countar.processes.sample import Sample, distinct_rows
from countar.processes.schedule import Batch, Expander, ScheduledTerms

# The cost of product sums, in entries of a table: for any call, and for each factor of a term.
_PRODUCT_OVERHEAD, _PRODUCT_FACTOR = 150_000, 100


class _Routes(NamedTuple):
    """The terms that tables serve, and the other ones that cross no gap."""

    small: Array
    tables: SmallTransitions | None
    others: Array
    by_products: bool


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
        self._varies, times = varies, sample.times
        self._routes: _Routes | None = None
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

    @property
    def spans(self) -> Array:
        return self._spans

    def take(self, terms: Array) -> Self:
        part = copy(self)
        for name in ("present", "past", "weights", "_spans", "_times"):
            setattr(part, name, getattr(self, name)[terms])
        part._routes = None
        return part

    def _choose_routes(self, kernel: Kernel) -> _Routes:
        if self._routes is not None:
            return self._routes
        is_direct, form = self._spans == 1, products.form_of(kernel)
        largest = np.maximum(self.present, self.past.max(axis=1))
        is_small = is_direct & (largest <= SMALL_COUNT)
        if form is not None and not (is_small[is_direct].all() and self._are_tables_quicker(form)):
            is_small[:] = False
        small = np.flatnonzero(is_small)
        tables = SmallTransitions(self.past[small], self.present[small]) if len(small) else None
        by_products = form is not None and tables is None
        self._routes = _Routes(small, tables, np.flatnonzero(is_direct & ~is_small), by_products)
        return self._routes

    def _are_tables_quicker(self, form: products.Form) -> bool:
        """Compare the work of tables at every point of a stencil with that of product sums."""
        components, factors = form.sources.shape
        parents = len(set(form.sources[0].tolist())) - 1
        count, width = len(self.present), int(self.present.max(initial=0)) + 1
        if self._varies or parents > 1:
            work = count * width * (width * (parents - 2) / 2 + 1 if parents > 2 else 1)
            work *= (parents + 3) ** 2 * (4 if self._varies else 1) / 4
        else:
            work = 13 * width * min(count, width) * (1 if factors == 2 else 2 + width / 16)
        return work < _PRODUCT_OVERHEAD + _PRODUCT_FACTOR * count * components * factors

    def expander(self, batch: Batch[HasKernel]) -> Expander[HasKernel] | None:
        kernel = batch.schedule.at(0).kernel
        routes = self._choose_routes(kernel)
        form = products.form_of(kernel) if routes.by_products else None
        return form and _ProductExpander(self, form, routes.others)

    def loglik_under(self, batch: Batch[HasKernel]) -> Array:
        schedule = batch.schedule
        small, tables, others, by_products = self._routes or self._choose_routes(
            schedule.at(0).kernel
        )
        result = np.full((len(self.present), batch.size), np.nan)
        if tables is not None:
            result[small], underflowed = tables.loglik(schedule.at(self._times[small]).kernel)
            if len(small) == len(result) and not underflowed.any():
                return result
            result[small[underflowed]] = np.nan
        for part in chunks(len(others) * by_products, 16 * batch.size * self.past.shape[1]):
            terms = others[part]
            form = products.form_of(schedule.at(self._times[terms]).kernel)
            assert form is not None
            result[terms] = products.log_transitions(
                form, self.past[terms], self.present[terms], batch.size
            )
        is_open = np.isnan(result).any(axis=1)
        self._sum_directly(batch, np.flatnonzero(is_open & (self._spans == 1)), result)
        self._cross_gaps(batch, np.flatnonzero(self._spans > 1), result)
        return result

    def _sum_directly(self, batch: Batch[HasKernel], terms: Array, result: Array) -> None:
        plans = (batch.schedule, batch.centre()) if len(terms) else ()
        terms = terms[np.argsort(self.present[terms])]
        while len(terms):
            # Tuples of like size go together, since each is padded to the largest.
            width = self.present[terms[-1]] + 1
            alike = np.count_nonzero(self.present[terms] + 64 >= width // 3)
            count = next(chunks(int(alike), width * batch.size / 4)).stop
            terms, part = terms[:-count], terms[-count:]
            kernel, central = (plan.at(self._times[part]).kernel for plan in plans)
            result[part] = log_transitions(kernel, central, self.past[part], self.present[part])

    def _cross_gaps(self, batch: Batch[HasKernel], terms: Array, result: Array) -> None:
        schedule, before = batch.schedule, self.past[:, 0]
        if len(terms) and not schedule.varies:
            gaps = before[terms], self.present[terms], self._spans[terms]
            crossed, logs = log_small_bridges(schedule.at(0).kernel, *gaps)
            result[terms[crossed]], terms = logs, np.delete(terms, crossed)
        for span in np.unique(self._spans[terms]).tolist():
            alike = terms[self._spans[terms] == span]
            if products.form_of(schedule.at(0).kernel) is None:
                break
            steps = (schedule.at(self._times[alike] - back).kernel for back in range(span))
            forms = [form for kernel in steps if (form := products.form_of(kernel))]
            if (
                found := products.log_bridges(forms, before[alike], self.present[alike], batch.size)
            ) is None:
                break
            result[alike] = found
        for term in terms[np.isnan(result[terms]).any(axis=1)]:
            rows = self._times[term] + np.arange(1 - self._spans[term], 1)
            plans = schedule, batch.centre()
            kernels, centres = ([plan.at(row).kernel for row in rows] for plan in plans)
            result[term] = log_bridge(kernels, centres, before[term], self.present[term])

    def conditional(self, values: Values) -> Conditional:
        law = self.batch(values).schedule.at(self._times).kernel.law(self.past)
        return Conditional(lambda: law.mean, lambda: law.var, lambda: law.pgf(0.0), law.pgf)


class _ProductExpander(Expander[HasKernel]):
    def __init__(self, terms: MarkovTerms, form: products.Form, served: Array) -> None:
        self._terms, self._form, self._served = terms, form, served

    def coefficients(self, batch: Batch[HasKernel]) -> Array:
        form = products.form_of(batch.schedule.at(0).kernel)
        assert form is not None
        return form.coefficients(batch.size)

    def expand(self, coefficients: Array, is_free: Array, scales: Array | None) -> Expansion:
        terms, served = self._terms, self._served
        own = terms.past[served], terms.present[served], terms.weights[served]
        found = products.expand(
            self._form, coefficients, is_free, *own, None if scales is None else scales[served]
        )
        if len(served) == len(terms.present):
            return found
        assert scales is None  # terms across gaps have no one mean
        value, gradient = (
            np.full(len(terms.present), np.nan),
            np.zeros((len(terms.present), len(coefficients))),
        )
        value[served], gradient[served] = found.value, found.gradient
        return Expansion(value, gradient, found.hessian)

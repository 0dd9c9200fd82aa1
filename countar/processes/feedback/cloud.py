"""The laws of later values, which have no closed form, from a weighted cloud of paths.

Each step sorts the paths by their next mean, and continues them by quasi-random numbers of which
the first picks the path (L'Ecuyer, Lécot and Tuffin's array-RQMC). That is far more accurate than
as many independent paths. The numbers are spread out towards both tails, and weighted back, so
that paths as rare as 1e-8 take part. A step's law is the average of the paths' one-step laws.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from countar.distributions.tabulation import on_cells, relative_spread, windows
from countar.numerics.arrays import Array
from countar.numerics.pmf_table import PmfTable, graded_edges
from countar.numerics.tables import DIRECT_WIDTH, trim
from countar.processes.dynamics import WHOLE, Share
from countar.processes.feedback.rule import Rule, State
from countar.thinning.base import Thinning

# The number of paths, and the factor on the normal scores of their quasi-random numbers. Sorting
# orders a state of one number fully, and one of a count and a level nearly. It misses what waits
# at a longer lag, where each step's reweighting costs accuracy too.
_EFFORTS = (2**13, 1.5), (2**15, 1.5), (2**17, 1.2)
# Clouds whose laws are averaged have fewer paths each, by this factor at most.
_MOST_SHARED = 16
# Above this variance, the survivors of a large count follow from their first three cumulants.
_SMOOTH_VARIANCE = 3.0
# The innovation's law is tabulated at means this many standard deviations apart.
_RUNG = 0.125
# The cells to a standard deviation, in the body of a law and beyond all but `_FAR` of the paths.
_BODY_CELLS, _TAIL_CELLS, _FAR = 256, 16, 1e-3
_TOTAL_CELLS = 48
# A ladder with more probabilities than this has a coarser body.
_LADDER_CELLS = 300_000


class _Numbers(NamedTuple):
    """Sobol points as numbers of strata, in the order of their first coordinate."""

    strata: Array
    plain: Array  # each stratum's level
    stretched: Array
    weights: Array  # what undoes the stretch


@lru_cache(maxsize=2)
def _numbers(count: int, stretch: float, dimensions: int) -> _Numbers:
    points = qmc.Sobol(dimensions, scramble=False).random(count)
    strata = (points[np.argsort(points[:, 0])].T * count).astype(np.int32)
    plain = (np.arange(count) + 0.5) / count
    scores = special.ndtri(plain)
    weights = np.exp((1 - stretch**2) * scores**2 / 2)
    return _Numbers(strata, plain, special.ndtr(stretch * scores), weights / weights.sum())


def _invert(table: PmfTable, rows: Array, levels: Array) -> Array:
    """Return the quantile at each level of the law in each of `rows`."""
    cumulative = table.cumulative / table.cumulative[:, -1:]
    flat = (cumulative + np.arange(len(cumulative))[:, None]).ravel()
    cells = np.searchsorted(flat, rows + levels) - rows * table.width
    if table.wide_edges is None:
        return table.lowest + cells
    left = (cumulative[rows, cells] - levels) / table.probabilities[rows, cells]
    inside = (np.clip(1 - left, 0, 1 - 1e-9) * table.widths[cells]).astype(np.int64)
    return np.asarray(table.support[cells] + inside)


class Cloud:
    """Weighted outcomes of the state; the same start always gives the same course.

    If `cumulative`, each path carries its running total, and the laws are those of the totals.
    """

    def __init__(
        self,
        rule: Rule,
        state: State,
        weights: Array,
        cumulative: bool = False,
        share: Share = WHOLE,
    ) -> None:
        self._rule, self._state, self._weights = rule, state, weights
        self._cumulative, self._totals = cumulative, np.zeros(len(weights), dtype=np.int64)
        numbers = 1 + bool(rule.order) + cumulative
        # Large counts spread the survivors over many values, each of which needs its paths.
        if (
            max(rule.recursion.depth, rule.order) > 1
            or state.counts.max(initial=0) > DIRECT_WIDTH / 2
        ):
            numbers = 3
        count, stretch = _EFFORTS[numbers - 1]
        self._numbers = _numbers(
            count // min(share.total, _MOST_SHARED), stretch, 3 + len(rule.thinnings)
        )
        self._rng = np.random.default_rng(share.number)

    def advance(self, log_scale: float) -> PmfTable:
        """Move on one step, and return its law."""
        rule, numbers = self._rule, self._numbers
        shifts = self._rng.integers(len(numbers.plain), size=(len(numbers.strata) - 1, 1))
        for_innovation, *for_thinnings, for_rung = numbers.strata[1:] ^ shifts
        means = rule.innovation_means(self._state, log_scale)
        expected = (
            self._totals
            + means
            + sum(op.alpha * self._state.counts[lag - 1] for lag, op in rule.thinnings.items())
        )
        # Ties must not keep the order of earlier numbers, which the next ones would echo.
        order = self._rng.permutation(len(expected))
        order = order[np.argsort(expected[order])]
        reached = np.cumsum(self._weights[order])
        parents = order[np.searchsorted(reached, numbers.stretched * reached[-1])]
        state, means, weights = self._state.take(parents), means[parents], numbers.weights
        totals, survivors = self._totals[parents], np.zeros(len(parents), dtype=np.int64)
        # Each stretch costs some accuracy, so only the strongest lag has one.
        strongest = max(rule.thinnings, key=lambda lag: rule.thinnings[lag].alpha, default=0)
        for (lag, thinning), strata in zip(rule.thinnings.items(), for_thinnings, strict=True):
            levels = numbers.stretched if lag == strongest else numbers.plain
            survivors += self._thinned(thinning, state.counts[lag - 1], levels[strata])
            weights = weights * numbers.weights[strata] if lag == strongest else weights
        ladder = _Ladder(rule, means, weights / weights.sum())
        rungs = ladder.below + (numbers.plain[for_rung] < ladder.upward)
        counts = survivors + _invert(ladder.table, rungs, numbers.stretched[for_innovation])
        weights = weights * numbers.weights[for_innovation]
        self._state, self._weights = rule.after(state, log_scale, counts), weights / weights.sum()
        self._totals = totals + counts * self._cumulative
        return ladder.mixture(survivors, totals)

    def _thinned(self, thinning: Thinning, counts: Array, levels: Array) -> Array:
        result, is_small = np.empty_like(counts), counts < DIRECT_WIDTH
        if is_small.any():
            table = PmfTable(thinning.whole_rows(np.arange(counts[is_small].max() + 1)))
            result[is_small] = _invert(table, counts[is_small], levels[is_small])
        large = np.flatnonzero(~is_small)
        if len(large) and (unit := thinning.unit) is not None:
            centred = np.arange(len(unit.table)) - thinning.alpha
            var, third = (unit.table @ centred**power for power in (2, 3))
            smooth, large = (
                large[(counts[large] * var > _SMOOTH_VARIANCE) == side] for side in (True, False)
            )
            # Cornish and Fisher's expansion; rounding adds the twelfth that is taken off.
            scores, sizes = special.ndtri(levels[smooth]), counts[smooth]
            skewed = third / (6 * var) * (scores**2 - 1)
            drawn = sizes * thinning.alpha + np.sqrt(sizes * var - 1 / 12) * scores + skewed
            result[smooth] = np.maximum(np.rint(drawn), 0)
        if len(large):
            result[large] = thinning.draw(counts[large], self._rng)
        return result


def _weighted_quantile(values: Array, weights: Array, level: float) -> float:
    order = np.argsort(values)
    reached = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(reached, level * reached[-1])]])


def _edges(low: float, far: float, high: float, spread: float, cells: float) -> Array:
    """Cells for a law with this relative spread, which are coarser from `far` on."""
    body = graded_edges(low, np.clip(far, low, high), spread / cells)
    if body[-1] > high:
        return body
    tail = graded_edges(body[-1], high, spread / _TAIL_CELLS)
    return np.concatenate([body, tail[tail > body[-1]]])


def _between(points: Array, values: Array) -> tuple[Array, Array]:
    """For each value, the last of `points` below it, and how far it lies towards the next."""
    below = np.clip(np.searchsorted(points, values, side="right") - 1, 0, len(points) - 2)
    return below, (values - points[below]) / (points[below + 1] - points[below])


class _Ladder:
    """The innovation's law at a ladder of means; a path's is a mixture of the two nearest."""

    def __init__(self, rule: Rule, means: Array, weights: Array) -> None:
        self._weights = weights
        self._rungs = rungs = self._place_rungs(rule, means.min(), means.max())
        self.below, self.upward = _between(rungs, means)
        self._shares = self._by_rung(0, weights, 1)[0]
        law = rule.law_with_mean(rungs[:, None])
        lows, highs = windows(law)
        self._sds = np.ravel(np.sqrt(law.bulk.var))
        self._far = _weighted_quantile(
            np.ravel(law.bulk.mean) + 4 * self._sds, self._shares, 1 - _FAR
        )
        reach = lows.min(), self._far, highs.max(), relative_spread(law).min()
        excess = len(_edges(*reach, _TAIL_CELLS)) * len(rungs) / _LADDER_CELLS
        self._cells = np.clip(_TAIL_CELLS / excess, _TAIL_CELLS, _BODY_CELLS)
        self.table = on_cells(law, _edges(*reach, self._cells))

    @staticmethod
    def _place_rungs(rule: Rule, least: float, most: float) -> Array:
        most = max(most, least * (1 + 1e-9))
        # All means far below 1 give laws that are linear in the mean.
        probes = np.append(least, np.geomspace(np.clip(1e-3, least, most), most, 64))
        spread = relative_spread(rule.law_with_mean(probes[:, None]))
        reach = np.maximum(spread * probes, np.minimum(np.sqrt(probes), 0.3))
        distance = np.append(0, np.cumsum(2 * np.diff(probes) / (reach[1:] + reach[:-1])))
        rungs = np.interp(
            np.linspace(0, distance[-1], int(distance[-1] / _RUNG) + 2), distance, probes
        )
        return np.asarray(rungs)

    def _by_rung(self, groups: Array | int, weights: Array, count: int) -> Array:
        """Add up the paths' weights, with a row for each group and a column for each rung."""
        size = len(self._rungs)
        places, upper = groups * size + self.below, weights * self.upward
        totals = np.bincount(places, weights - upper, count * size)
        return (totals + np.bincount(places + 1, upper, count * size)).reshape(count, size)

    def mixture(self, thinned: Array, totals: Array) -> PmfTable:
        """Return the average law of each path's innovation, survivors and earlier total."""
        survivors = thinned + totals
        table, least, most = self.table, int(survivors.min()), int(survivors.max())
        if not most:
            return _trimmed(table.total(self._shares).probabilities[0], table.edges)
        low, high = least + table.lowest, most + int(table.edges[-1]) - 1
        edges = (
            np.arange(low, high + 2)
            if high <= _BODY_CELLS
            else self._sum_edges(survivors, low, high, bool(totals.any()))
        )
        shifts = np.union1d([least, most + 1], edges[(edges > least) & (edges <= most)])
        if least < low:  # the cells say nothing of how finely to take the smaller shifts
            step = int(np.diff(edges).min())
            shifts = np.union1d(shifts, np.arange(least, min(low, most), step))
        below, upward = _between(shifts, survivors)
        shares = self._by_rung(below, self._weights * (1 - upward), len(shifts))
        shares += self._by_rung(below + 1, self._weights * upward, len(shifts))
        used = shares.any(axis=1)
        masses = shares[used] @ table.probabilities
        if table.wide_edges is None and edges[-1] - edges[0] == len(edges) - 1:
            places = (shifts[used] - least)[:, None] + np.arange(table.width)
            return _trimmed(np.bincount(places.ravel(), masses.ravel(), len(edges) - 1), edges)
        tails = np.pad(np.cumsum(masses[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
        beyond = sum(
            np.interp(edges - shift, table.edges, tail)
            for shift, tail in zip(shifts[used], tails, strict=True)
        )
        return _trimmed(np.maximum(-np.diff(beyond), 0.0), edges)

    def _sum_edges(self, survivors: Array, low: int, high: int, is_total: bool) -> Array:
        sizes = survivors + self._rungs[self.below]
        # The survivors were drawn and not averaged over, but their own noise smooths the law too.
        spreads = np.sqrt(self._sds[self.below] ** 2 + survivors / 4) / sizes
        spread = min(_weighted_quantile(spreads, self._weights, 0.05), 1.0)
        far = self._far + _weighted_quantile(survivors, self._weights, 1 - _FAR)
        if not is_total:
            return _edges(low, far, high, spread, self._cells)
        # A total is far wider than its last step.
        lower, upper = (_weighted_quantile(sizes, self._weights, level) for level in (0.16, 0.84))
        return _edges(low, far, high, max(spread, (upper - lower) / (upper + lower)), _TOTAL_CELLS)


def _trimmed(masses: Array, edges: Array) -> PmfTable:
    kept = trim(masses)
    return PmfTable(kept[None] / kept.sum(), 0, edges[: len(kept) + 1])

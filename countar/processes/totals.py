"""The laws of running totals: exactly from their PGFs, or else from many paths."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from countar.exceptions import LimitError
from countar.numerics.arrays import Array, chunks
from countar.numerics.pmf_table import PmfTable, graded_edges
from countar.numerics.tables import check_width, invert_pgf

# A map from points on the unit circle to a row of values for each total.
TotalPgfs: TypeAlias = Callable[[Array], Array]
# A frequency at which a total's PGF is below this no longer matters to later totals.
FADED = 1e-18
# The arithmetic that exact totals may take, in about as many flops.
_MOST_WORK = 1e11
# With this many paths and knots, the error in total variation is about 0.0025.
PATHS, _KNOTS = 2**20, np.arange(-4, 4.01, 0.125)
_CELLS_PER_SD, _FAR_SCORE = 64, 8.0
# A lowest knot with this much probability is the least value that the law has.
_LEAST_VALUE = 1e-3


def check_work(work: float) -> None:
    """Give up on an exact law that would take long."""
    if work > _MOST_WORK:
        raise LimitError("The exact law of these totals is past the limit on arithmetic.")


def _moments(pgfs: TotalPgfs) -> tuple[Array, Array]:
    """Roughly the means and standard deviations, from the PGFs next to 1."""
    angle = 1e-11
    angle = 0.01 / (1 + abs(np.angle(pgfs(np.exp([1j * angle])))).max() / angle)
    logs = np.log(pgfs(np.exp([1j * angle]))[:, 0])
    return logs.imag / angle, np.sqrt(np.maximum(-2 * logs.real, 0)) / angle


def exact_totals(pgfs: TotalPgfs, is_signed: bool) -> PmfTable:
    """Invert the PGFs."""
    mean, sd = _moments(pgfs)
    lowest = int((mean - 12 * sd).min()) - 24 if is_signed else 0
    width = check_width((mean + 12 * sd).max() + 24 - lowest, len(mean))
    table = invert_pgf(lambda s: pgfs(s) * s**-lowest, width, len(mean))
    return PmfTable(table / table.sum(axis=1, keepdims=True), lowest)


def sampled_totals(
    draw: Callable[[int], Array], steps: int, count: int, is_signed: bool
) -> list[PmfTable]:
    """Estimate each law from `count` paths, which `draw` gives some at a time."""
    knots: list[Array] = []
    reached: list[Array] = []
    for part in chunks(count, steps / 8):
        totals = np.sort(np.cumsum(draw(part.stop - part.start), axis=0), axis=1)
        if not knots:
            places = (special.ndtr(_KNOTS) * totals.shape[1]).astype(int)
            knots = [np.unique(row[places]) for row in totals]
            reached = [np.zeros(len(each)) for each in knots]
        for shares, values, row in zip(reached, knots, totals, strict=True):
            shares += np.searchsorted(row, values, side="right") / (count + 1)
    return [_through(*pair, is_signed) for pair in zip(knots, reached, strict=True)]


def _through(values: Array, cdf: Array, is_signed: bool) -> PmfTable:
    """The law whose CDF has these points, and smooth normal scores between and beyond them."""
    rises = np.diff(cdf, prepend=0) > 0
    values, scores = values[rises], special.ndtri(cdf[rises])
    if len(values) < 2:
        return PmfTable(np.ones((1, 1)), int(values[0]))
    reach = min(4, len(values) - 1)
    ends = [
        values[end]
        + (side * _FAR_SCORE - scores[end])
        * (values[end] - values[inner])
        / (scores[end] - scores[inner])
        for side, end, inner in ((-1, 0, reach), (1, -1, -1 - reach))
    ]
    if cdf[rises][0] > _LEAST_VALUE:
        ends[0] = values[0] - 1
    curve = PchipInterpolator([ends[0], *values, ends[1]], [-_FAR_SCORE, *scores, _FAR_SCORE])
    quartiles = np.interp([-0.67, 0, 0.67], scores, values)
    spread = min((quartiles[2] - quartiles[0] + 1) / (abs(quartiles[1]) + 1), 1)
    edges = (
        np.arange(int(ends[0]), int(ends[1]) + 2)
        if is_signed
        else graded_edges(ends[0], ends[1], spread / _CELLS_PER_SD)
    )
    inner = special.ndtr(curve(np.clip(edges[1:-1] - 1, *ends)))
    return PmfTable(np.diff(inner, prepend=0, append=1)[None], 0, edges)

"""The seasons that a series may have, and ever richer terms for each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from countar.data.calendars import clock_of
from countar.data.seasons import Cycle, cycles_of
from countar.data.time_terms import TimeKeywords, steps_in
from countar.data.timeline import Timeline

ADJECTIVES = {"day": "daily", "week": "weekly", "year": "yearly"}
_DAYS_IN = {"day": 1, "week": 7, "year": 365.25}
# How often a cycle must have been seen to be told from a drift, and to earn a term for each place.
_LEAST_TURNS, _TURNS_FOR_DUMMIES = 1.5, 2.5
_PAIRS = (1, 2, 3, 4, 6, 9, 13)
# Beyond this, dummies are tried for the hours of the week alone.
_MOST_DUMMIES, _MOST_HOURS = 48, 168


class Rhythm(NamedTuple):
    """A `period` as ``fourier`` names it, with its length in steps and its `turns` in the sample.

    `places` is the number of its dummies, or 0 if it can have none.
    """

    period: str | float
    steps: float
    turns: float
    places: int

    @property
    def name(self) -> str:
        if isinstance(self.period, str):
            return f"{ADJECTIVES[self.period]} season"
        return f"season of {self.period:g} steps"


class Season(NamedTuple):
    """Dummies for the places of one rhythm, and pairs of waves for others."""

    dummies: Rhythm | None = None
    waves: tuple[tuple[Rhythm, int], ...] = ()

    @property
    def rhythms(self) -> list[Rhythm]:
        return [*([self.dummies] if self.dummies else []), *(each for each, _ in self.waves)]

    @property
    def keywords(self) -> TimeKeywords:
        return TimeKeywords(
            seasonal=self.dummies is not None,
            period=self.dummies and self.dummies.places,
            fourier={rhythm.period: pairs for rhythm, pairs in self.waves},
        )

    @property
    def advice(self) -> str:
        """The keywords as a user would write them."""
        dummies = [f"seasonal=True, period={self.dummies.places}"] if self.dummies else []
        return ", ".join([*dummies, *([f"fourier={self.keywords.fourier}"] if self.waves else [])])


def _places(cycle: Cycle, timeline: Timeline) -> int:
    return len(np.unique(cycle.places(timeline.labels(0, 15 * cycle.length))))


def rhythms_of(timeline: Timeline, period: float | None, start: int, stop: int) -> list[Rhythm]:
    """List the cycles that these steps can show, the shortest first."""
    found = []
    if timeline.is_dated and stop - start > 1:
        clock = clock_of(timeline.index[[start, stop - 1]])
        days = (clock[1] - clock[0]).total_seconds() / 86_400 * (stop - start) / (stop - start - 1)
        cycles = {each.name: each for each in cycles_of(timeline) if each.length <= _MOST_HOURS}
        for name, length in _DAYS_IN.items():
            places = _places(cycles[name], timeline) if name in cycles else 0
            if (steps := places or steps_in(name, timeline)) >= 1.9:
                is_few = places <= _MOST_DUMMIES or name == "week"
                found.append(Rhythm(name, steps, days / length, places * is_few))
    if period and not any(abs(each.steps - period) < 0.03 * period for each in found):
        places = int(period) * (period == int(period) and period <= _MOST_DUMMIES)
        found.append(Rhythm(period, period, (stop - start) / period, places))
    return sorted(
        (each for each in found if each.turns >= _LEAST_TURNS), key=lambda each: each.steps
    )


def with_waves(season: Season, rhythm: Rhythm) -> Iterator[Season]:
    """Add ever more pairs, short of those that dummies or a shorter rhythm stand for."""
    shorter = [rhythm.steps / each.steps for each in season.rhythms]
    for pairs in _PAIRS:
        if 2 * pairs < rhythm.steps and all(pairs < ratio for ratio in shorter):
            yield season._replace(waves=(*season.waves, (rhythm, pairs)))


def with_dummies(season: Season, rhythm: Rhythm) -> Iterator[Season]:
    """Give each place a term, which also stands for any rhythm that fits into this one."""
    inner = [each for each in season.rhythms if (rhythm.places / each.steps).is_integer()]
    if rhythm.places and rhythm.turns >= _TURNS_FOR_DUMMIES and inner == season.rhythms:
        yield Season(rhythm)

"""Everything that moves the innovation's mean: covariates, exposure, offset, trend and season."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from countar.data.alignment import as_rows, check_aligned, read_column, read_matrix, rows_for
from countar.data.formula import Formula
from countar.data.observations import Observations
from countar.data.timeline import Timeline
from countar.exceptions import SeriesError
from countar.families.design import Design
from countar.numerics.arrays import Array
from countar.numerics.checks import check_design, check_integer, check_option

_TRENDS = {"n": (), "c": (0,), "t": (1,), "ct": (0, 1), "ctt": (0, 1, 2)}
_POWER_NAMES = ("const", "trend", "trend_squared")


class Regressors(NamedTuple):
    """The user's arguments for some rows."""

    exog: Any = None
    exposure: Any = None
    offset: Any = None

    @property
    def present(self) -> list[str]:
        """The names of the arguments that were given."""
        return [name for name, value in self._asdict().items() if value is not None]

    def refuse_all(self) -> None:
        """Refuse any argument, for a model without covariates."""
        for name in self.present:
            raise ValueError(f"{name} must not be given, since the model was built without it.")


@dataclass(frozen=True, eq=False)
class Covariates:
    """A design with a row for each step.

    ``data`` holds the user's columns ``names``; trend and season are made from the step's number,
    counted from ``origin``. A ``void`` step lacks data. ``sources`` says which of exposure and
    offset were given, and by which column name, if by one.
    """

    data: Array
    offset: Array
    void: Array
    names: tuple[str, ...] = ()
    powers: tuple[int, ...] = ()
    period: int = 0
    first_season: int = 0
    origin: int = 0
    sources: Mapping[str, str | None] = field(default_factory=dict)
    formula: Formula | None = None

    @property
    def _made_names(self) -> list[str]:
        seasons = [
            f"s({season + 1},{self.period})" for season in range(self.first_season, self.period)
        ]
        return [*(_POWER_NAMES[power] for power in self.powers), *seasons]

    @property
    def columns(self) -> list[str]:
        """The coefficients' names; a formula's come first, since they hold its intercept."""
        return (
            [*self.names, *self._made_names] if self.formula else [*self._made_names, *self.names]
        )

    @property
    def terms(self) -> dict[str, list[str]]:
        """The columns of each term that can be tested."""
        made, count = self._made_names, len(self.powers)
        own = self.formula.terms if self.formula else {name: [name] for name in self.names}
        return own | {name: [name] for name in made[:count]} | {"seasonal": made[count:]}

    @property
    def design(self) -> Design:
        steps = self.origin + np.arange(len(self.data))[:, None]
        trend = (steps + 1.0) ** np.array(self.powers, dtype=int)
        seasons = steps % max(self.period, 1) == np.arange(self.first_season, self.period)
        parts = [self.data, trend, seasons] if self.formula else [trend, seasons, self.data]
        return Design(np.hstack(parts), self.offset, self.columns)

    @property
    def depends_on_time(self) -> bool:
        return bool(self.period or any(self.powers))

    @property
    def _needs_exog(self) -> bool:
        return self.formula.needs_data if self.formula else bool(self.names)

    def _completed(self, given: Regressors, length: int) -> Regressors:
        """Look up named exposures and offsets, and refuse what is lacking or not wanted."""
        given = given._replace(exog=as_rows(given.exog, length))
        found = given._asdict()
        for name, column in self.sources.items():
            if (
                found[name] is None
                and column is not None
                and column in getattr(given.exog, "columns", ())
            ):
                found[name] = given.exog[column]
        for name, value in found.items():
            needed = self._needs_exog if name == "exog" else name in self.sources
            if needed and value is None:
                columns = self.formula.variables if self.formula else list(self.names)
                which = f" for the columns {columns}" if name == "exog" else ""
                raise SeriesError(
                    f"{name} must be given{which}, since the model was built with it."
                )
            if value is not None and not needed and not (name == "exog" and self.formula):
                raise SeriesError(
                    f"{name} must not be given, since the model was built without it."
                )
        return Regressors(**found)

    def _read(
        self, given: Regressors, timeline: Timeline, steps: Array, start: int
    ) -> "Covariates":
        """Replace the steps from `start` on by the rows `given`, which fall on `steps`."""

        def where(row: int) -> str:
            return timeline.describe(int(steps[row]))

        exog = given.exog
        if self.formula and not len(self.data):
            exog = self.formula.columns()
        elif self.formula:
            exog = self.formula.columns(
                exog if self._needs_exog else pd.DataFrame(index=range(len(steps)))
            )
        rows = read_matrix(exog, where, self.names)[0] if self.names else np.empty((len(steps), 0))
        shift = np.zeros(len(steps))
        if given.offset is not None:
            shift += read_column("offset", given.offset, len(steps), where)
        if given.exposure is not None:
            exposure = read_column("exposure", given.exposure, len(steps), where)
            if (bad := exposure <= 0).any():
                row = int(bad.argmax())
                raise SeriesError(
                    f"exposure must be positive; got {exposure[row]:g} at {where(row)}."
                )
            shift += np.log(exposure)
        # An absent step borrows the next row, only so that every number is finite.
        order = np.argsort(steps)
        nearest = order[np.searchsorted(steps[order], np.arange(start, steps.max() + 1))]
        absent = (steps[nearest] != np.arange(start, steps.max() + 1)) & (
            self._needs_exog or bool(self.sources)
        )
        return replace(
            self,
            data=np.vstack([self.data[:start], rows[nearest]]),
            offset=np.append(self.offset[:start], shift[nearest]),
            void=np.append(self.void[:start], absent),
        )

    def with_rows(
        self, given: Regressors, endog: Any, timeline: Timeline, steps: Array, start: int
    ) -> "Covariates":
        """Take the covariates of `endog`, whose rows fall on `steps` from `start` on."""
        given = self._completed(given, len(steps))
        for name, value in given._asdict().items():
            if value is not None:
                check_aligned(name, value, endog, len(steps))
        return self._read(given, timeline, steps, start)

    def ahead(self, given: Regressors, timeline: Timeline, count: int) -> "Covariates":
        """Add `count` future steps."""
        length = len(timeline)
        labels = timeline.labels(length, length + count)
        try:
            given = self._completed(given, count)
        except ValueError as error:
            raise SeriesError(
                f"For the steps from {timeline.describe(length)} on, {error}"
            ) from None
        picked = (
            value if value is None else rows_for(name, value, labels)
            for name, value in given._asdict().items()
        )
        return self._read(Regressors(*picked), timeline, length + np.arange(count), length)

    def tail(self, length: int) -> "Covariates":
        """Keep the last steps only."""
        kept = slice(len(self.data) - length, None)
        return replace(
            self,
            data=self.data[kept],
            offset=self.offset[kept],
            void=self.void[kept],
            origin=self.origin + kept.start,
        )


def _spans_constant(matrix: Array) -> bool:
    if not matrix.shape[1]:
        return False
    scaled = matrix / (np.linalg.norm(matrix, axis=0) + 1e-300)
    ones = np.ones(len(matrix))
    return bool(abs(scaled @ np.linalg.lstsq(scaled, ones)[0] - 1).max() < 1e-9)


def _read_period(seasonal: Any, period: Any, timeline: Timeline) -> int:
    if not isinstance(seasonal, bool | np.bool_):
        raise TypeError(
            f"seasonal must be True or False; got {seasonal!r}. Give its length as period."
        )
    if not seasonal:
        return 0
    if period is None and (timeline.seasons or 0) < 2:
        raise SeriesError("period must be given with seasonal=True, since the index implies none.")
    return check_integer("period", timeline.seasons if period is None else period, 2, 400)


def read_covariates(
    endog: Any,
    observations: Observations,
    given: Regressors,
    trend: Any,
    seasonal: Any,
    period: Any,
    formula: Formula | None = None,
) -> Covariates | None:
    """Return the design that the arguments ask for, or None if they are all at their defaults."""
    powers: tuple[int, ...] = _TRENDS[check_option("trend", trend, _TRENDS)]
    length = _read_period(seasonal, period, observations.timeline)
    if formula is None and all(value is None for value in given) and trend == "c" and not length:
        return None
    timeline, steps = observations.timeline, observations.steps
    names: list[str] = []
    if formula is not None:
        names = list(formula.columns().columns)
    elif given.exog is not None:
        exog = pd.DataFrame(given.exog) if isinstance(given.exog, Mapping) else given.exog
        check_aligned("exog", exog, endog, len(steps))
        names = read_matrix(exog, lambda row: timeline.describe(int(steps[row])))[1]
        given = given._replace(exog=exog if names else None)
    check_design("exog, trend and season", len(timeline), len(names) + len(powers) + length)
    sources: dict[str, str | None] = {}
    for name in ("exposure", "offset"):
        if isinstance(value := getattr(given, name), str):
            if formula is None or value not in given.exog.columns:
                raise SeriesError(
                    f"{name} must be numbers, or in from_formula a column of data; got {value!r}."
                )
            sources[name], given = value, given._replace(**{name: None})
        elif value is not None:
            sources[name] = None
    empty = Covariates(
        np.empty((0, len(names))),
        np.empty(0),
        np.empty(0, dtype=bool),
        tuple(names),
        sources=sources,
        formula=formula,
    )
    covariates = empty.with_rows(given, endog, timeline, steps, 0)
    has_constant = _spans_constant(covariates.data[~np.isnan(observations.values)])
    if has_constant or formula is not None:
        powers = tuple(power for power in powers if power)
    result = replace(
        covariates,
        powers=powers,
        period=length,
        first_season=int(length > 0 and (has_constant or 0 in powers)),
    )
    if repeated := [name for name in names if result.columns.count(name) > 1]:
        raise SeriesError(
            f"The covariate {repeated[0]!r} has the name of a trend or seasonal term; rename it."
        )
    return result

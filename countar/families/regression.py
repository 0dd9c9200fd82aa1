"""Covariates: the innovation's mean is exp(offset + x′β), and β takes the place of theta."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from countar.exceptions import SeriesError
from countar.families.base import Family
from countar.families.open_innovation import OpenInnovationFamily
from countar.families.row_means import LogMeans, RowMeans
from countar.numerics.arrays import Array, Values, batch_size, centre_of
from countar.numerics.tables import resize
from countar.parameters.chart import Axis, Transform
from countar.parameters.space import Parameter, Role, Space
from countar.processes.dynamics import Dynamics, Terms
from countar.processes.sample import Sample
from countar.processes.schedule import (
    Batch,
    Homogeneous,
    Rows,
    Schedule,
    ScheduledDynamics,
    ScheduledTerms,
)
from countar.processes.stationary import StationaryDynamics
from countar.processes.statistics import Statistics


class RegressionFamily(Family):
    """A family whose `design` has a row for every step, and may run on past the sample."""

    def __init__(
        self, base: OpenInnovationFamily, design: Array, offset: Array, names: Sequence[str]
    ) -> None:
        self.base, self.design, self.offset, self.columns = base, design, offset, list(names)
        qualifiers = (*base.description.qualifiers, "+ covariates")
        self.description = replace(base.description, qualifiers=qualifiers)
        self.support, self.conditioning = base.support, base.conditioning
        self.latent_kinds, self.margin = base.latent_kinds, base.margin
        self.searches_threshold = base.searches_threshold
        others = [parameter for parameter in base.space.parameters if parameter.name != "theta"]
        for name in names:
            if name in base.space.names:
                raise ValueError(f"The covariate {name!r} has the name of a parameter; rename it.")
        meaning = "coefficient in the log of the innovation's mean"
        coefficients = [Parameter(name, meaning, Role.LEVEL, low=-np.inf) for name in names]
        self.space = Space((*coefficients, *others), base.space.constraints)

    @property
    def has_stationary_law(self) -> bool:
        return False

    def refusal_of(self, method: str) -> str:
        if method in ("mle", "cls"):
            return ""
        return (
            f"method={method!r} assumes a stationary series, and so refuses covariates, exposure, "
            "trend and season. Use 'mle' or 'cls'."
        )

    @property
    def may_have_several_modes(self) -> bool:
        return self.base.may_have_several_modes

    def with_threshold(self, c: int) -> Family:
        return with_covariates(self.base.with_threshold(c), self.design, self.offset, self.columns)

    def with_design(self, design: Array, offset: Array) -> Family:
        return RegressionFamily(self.base, design, offset, self.columns)

    def cut(self, start: int, stop: int) -> Family:
        return self.with_design(self.design[start:stop], self.offset[start:stop])

    def check_sample(self, sample: Sample) -> None:
        design = self.design[: len(sample)][sample.observed]
        scaled = design / (np.linalg.norm(design, axis=0) + 1e-300)
        triangle = np.linalg.qr(scaled)[1]
        for position, name in enumerate(self.columns):
            if position >= len(design) or abs(triangle[position, position]) < 1e-10:
                shares = np.linalg.lstsq(scaled[:, :position], scaled[:, position])[0]
                others = [self.columns[i] for i in np.flatnonzero(abs(shares) > 1e-6)]
                cause = f"a linear combination of {others}" if others else "always zero"
                raise SeriesError(
                    "The covariates must not be collinear; where the counts are observed, "
                    f"{name!r} is {cause}."
                )

    def stationary(self, values: Values) -> StationaryDynamics:
        raise ValueError(
            "A model with covariates has no stationary process, since its innovation law changes "
            "from step to step. Use get_prediction or simulate."
        )

    def log_scales(self, values: Values) -> Array:
        """Return offset + x′β at every step, with a column for each member of a batch."""
        if not self.columns:
            return self.offset
        coefficients = np.array(np.broadcast_arrays(*(values[name] for name in self.columns)))
        return (self.offset + (self.design @ coefficients).T).T

    def schedule(self, values: Values, log_means: Array) -> Schedule[Homogeneous]:
        """Return the base's rule at each step, given the log of the innovation's mean there."""
        driven, law = self.base.driven(values), self.base.innovation

        def at(rows: Rows) -> Homogeneous:
            logs = log_means[rows]
            if np.ndim(rows) and log_means.ndim == 1:
                logs = logs[:, None]
            return driven(law._law_with_mean(np.exp(logs), values))

        return Schedule(at, len(log_means))

    def batch(self, values: Values, log_means: Array) -> Batch[Homogeneous]:
        """Return `schedule` for a batch, whose members may differ in `log_means` alone."""
        columns = log_means.reshape(len(log_means), -1)
        return Batch(
            self.schedule(values, log_means),
            max(batch_size(values), columns.shape[1]),
            lambda: self.schedule(centre_of(values), columns[:, 0]),
        )

    def dynamics(self, values: Values) -> Dynamics:
        return ScheduledDynamics(self.schedule(values, self.log_scales(values)))

    def terms(self, sample: Sample) -> Terms:
        return self.conditioning.terms(
            lambda values: self.batch(values, self.log_scales(values)), sample, varies=True
        )

    def row_means(self, sample: Sample) -> RowMeans | None:
        return _LinearMeans(self, sample) if self.conditioning.is_rowwise(sample) else None

    def _with_theta(self, values: Values) -> Values:
        means = np.exp(self.log_scales(values))[:, None]
        return {**values, "theta": self.base.innovation._theta_for(means, values)}

    def first_unattainable(self, values: Values) -> int | None:
        attainable = self._with_theta(values)["theta"][:, 0] < self.base.space["theta"].high
        return None if attainable.all() else int(attainable.argmin())

    def gate(self, values: Values) -> tuple[int, float] | None:
        return self.base.gate(self._with_theta(values))

    def transforms(self, free: Collection[str], statistics: Statistics) -> list[Transform]:
        transforms = self.base.shape_transforms(free, statistics)
        names = [name for name in self.columns if name in free]
        if not names:
            return transforms
        # Orthonormal columns make the search indifferent to the covariates' scales.
        design = self.design[: len(statistics.sample)][statistics.sample.observed]
        design = design[:, [self.columns.index(name) for name in names]]
        basis, triangle = np.linalg.qr(design / np.sqrt(len(design)))
        inverse, constant = np.linalg.inv(triangle), basis.sum(axis=0) / np.sqrt(len(design))

        def decode(z: Array, known: Values) -> list[Array]:
            shift = np.log(self.base.level_factor(known)) * np.ones(z.shape[1:])
            return list(inverse @ (z - np.multiply.outer(constant, shift)))

        def encode(values: Values, known: Values) -> list[float]:
            coefficients = np.array([values[name] for name in names])
            return list(triangle @ coefficients + constant * np.log(self.base.level_factor(values)))

        return [
            *transforms,
            Transform(tuple(Axis(name, -np.inf, np.inf, 1.0) for name in names), decode, encode),
        ]

    def starts(self, statistics: Statistics) -> list[Values]:
        sample = statistics.sample
        design, offset = (
            part[: len(sample)][sample.observed] for part in (self.design, self.offset)
        )
        scaled = design / np.linalg.norm(design, axis=0)
        log_mean = _poisson_regression(sample.present, scaled, offset)
        # What the covariates leave unexplained gives the memory and the spread.
        adjusted = sample.values.astype(float)
        adjusted[sample.observed] += np.exp(log_mean).mean() - np.exp(log_mean)
        residual = Statistics(replace(sample, values=adjusted))
        law = self.base.innovation
        starts: list[Values] = []
        for values in self.base.starts(residual):
            target = log_mean + np.log(law._law(values).mean / residual.mean)
            low, high = law._support
            if np.exp(target.min()) <= low or np.exp(target.max()) >= high:
                target = np.full(len(target), np.log(law._law(values).mean))
            fitted = np.linalg.lstsq(scaled, target - offset)[0] / np.linalg.norm(design, axis=0)
            others = {name: value for name, value in values.items() if name != "theta"}
            starts.append(dict(zip(self.columns, fitted.tolist(), strict=True)) | others)
        return starts


def with_covariates(family: Family, design: Array, offset: Array, names: Sequence[str]) -> Family:
    """Return a family that takes covariates, with these."""
    assert isinstance(family, OpenInnovationFamily)
    return RegressionFamily(family, design, offset, names)


class _LinearMeans(RowMeans):
    def __init__(self, family: RegressionFamily, sample: Sample) -> None:
        self._family, self.names = family, family.columns
        size = len(family.space.names)
        self._slopes = resize(family.design[sample.times], size)
        self._flat = np.zeros((size, size))

    def at(self, values: Values) -> LogMeans:
        return LogMeans(self._family.log_scales(values), self._slopes, lambda weights: self._flat)

    def loglik(self, terms: Terms, values: Values, log_means: Array) -> Array:
        assert isinstance(terms, ScheduledTerms)
        return terms.loglik_under(self._family.batch(values, log_means))


def _poisson_regression(counts: Array, design: Array, offset: Array) -> Array:
    """Return log means after a few steps of iteratively reweighted least squares."""
    log_mean = np.log((counts + counts.mean()) / 2)
    for _ in range(4):
        root = np.exp(log_mean / 2)
        working = log_mean - offset + counts / root**2 - 1
        fitted = design @ np.linalg.lstsq(design * root[:, None], working * root)[0] + offset
        log_mean = np.clip(fitted, -20, np.log(10 * counts.max()))
    return np.asarray(log_mean)

"""The Poisson–inverse Gaussian law.

P(k) is P(0) (theta r/w)^k/k! times K(k − 1/2)/K(1/2), where K is the modified Bessel function of
the second kind at w = √(r² + 2 theta r). SciPy's K overflows long before the probability vanishes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from countar.distributions.laws import Law, Size
from countar.numerics.arrays import Array, Numeric, safe_log

# Below this count the Bessel functions follow by recursion. From it on, this many terms of Debye's
# expansion are right to 1e-14.
_RECURRED, _TERMS = 40, 8


def _debye_polynomials() -> list[Polynomial]:
    """Abramowitz and Stegun, 9.3.10."""
    p, found = Polynomial([0, 1]), [Polynomial([1])]
    for _ in range(_TERMS - 1):
        last = found[-1]
        found.append(p**2 * (1 - p**2) * last.deriv() / 2 + ((1 - 5 * p**2) * last).integ() / 8)
    return found


# A row for each term, and a column for each power of p²; term j also has the factor p^j.
_DEBYE = [each.coef[j::2] for j, each in enumerate(_debye_polynomials())]


@dataclass(eq=False)
class PoissonInverseGaussianLaw(Law):
    """The law with the mean `theta` and the variance theta + theta²/r."""

    theta: Numeric
    r: Numeric

    @cached_property
    def _argument(self) -> Array:
        return np.asarray(np.sqrt(self.r * (self.r + 2 * self.theta)))

    def _recurred(self, k: Array) -> Array:
        ratio, logs = np.ones_like(self._argument), [np.zeros_like(self._argument)] * 2
        for count in range(1, int(k.max(initial=0))):
            ratio = (2 * count - 1) / self._argument + 1 / ratio
            logs.append(logs[-1] + np.log(ratio))
        return np.asarray(np.array(logs)[(k, *np.indices(ratio.shape, sparse=True))])

    def _expanded(self, k: Array) -> Array:
        order, w = k - 0.5, self._argument
        size = np.hypot(order, w)
        square, series = (order / size) ** 2, 0.0
        for coefficients in _DEBYE[::-1]:
            series = np.polynomial.polynomial.polyval(square, coefficients) - series / size
        exponent = order * np.arcsinh(order / w) - order**2 / (size + w)
        return np.asarray(exponent + np.log(series * np.sqrt(w / size)))

    def logpmf(self, k: Array) -> Array:
        bessel = self._recurred(np.minimum(k, _RECURRED - 1))
        if k.max(initial=0) >= _RECURRED:
            bessel = np.where(k < _RECURRED, bessel, self._expanded(np.maximum(k, _RECURRED)))
        rate = self.theta * self.r / self._argument
        return np.asarray(self._log_pgf(0.0) + k * safe_log(rate) - special.gammaln(k + 1) + bessel)

    def _log_pgf(self, s: Numeric) -> Numeric:
        drop = 2 * self.theta * (1 - s)
        return -drop / (1 + np.sqrt(1 + drop / self.r))

    def pgf(self, s: Numeric) -> Numeric:
        return np.exp(self._log_pgf(s))

    @property
    def mean(self) -> Numeric:
        return self.theta + 0 * self.r

    @property
    def var(self) -> Numeric:
        return self.theta + self.theta**2 / self.r

    def draw(self, rng: np.random.Generator, size: Size = None) -> Numeric:
        return rng.poisson(self.theta * rng.wald(1.0, self.r + 0 * self.theta, size))

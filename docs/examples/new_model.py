"""Add a model: binomial thinning with a Hermite marginal law.

Some arrivals come in pairs, which makes the counts mildly over-dispersed.
"""

from dataclasses import dataclass

import numpy as np

import countar as ca
from countar.distributions.combinations import SumLaw
from countar.distributions.laws import Law, PoissonLaw
from countar.families.base import proportion
from countar.families.fixed_marginal import FixedMarginalFamily
from countar.models.plain import FirstOrderModel
from countar.numerics.arrays import LOG_ZERO
from countar.parameters.space import Parameter, Role
from countar.processes.markov.combined import CombinedDynamics
from countar.thinning.branching import BinomialThinning


@dataclass(eq=False)
class Doubled(Law):
    """Twice a count."""

    law: Law

    def logpmf(self, k):
        return np.where(k % 2 == 0, self.law.logpmf(k // 2), LOG_ZERO)

    def pgf(self, s):
        return self.law.pgf(s**2)

    @property
    def mean(self):
        return 2 * self.law.mean

    @property
    def var(self):
        return 4 * self.law.var


def hermite(mean, paired):
    """Return the law of Poisson singles and pairs, whose variance is (1 + paired) mean."""
    return SumLaw([PoissonLaw(mean * (1 - paired)), Doubled(PoissonLaw(mean * paired / 2))])


class HermiteFamily(FixedMarginalFamily):
    name = "HINAR"
    law_name = "Hermite marginal"
    is_overdispersed = True
    # The base class puts alpha first.
    parameters = (
        Parameter("mu", "mean of the marginal law", Role.LEVEL),
        proportion(
            "paired",
            "share of the arrivals that come in pairs",
            Role.SPREAD,
            at_low="the data show no over-dispersion",
            at_high="the data are more dispersed than this model allows",
        ),
    )

    def dynamics(self, values):
        alpha, mu, paired = values["alpha"], values["mu"], values["paired"]
        return CombinedDynamics(
            [BinomialThinning(alpha)],
            innovation=hermite(mu * (1 - alpha), paired),
            marginal=hermite(mu, paired / (1 + alpha)),
        )

    def marginal_start(self, alpha, statistics):
        paired = (statistics.var / statistics.mean - 1) * (1 + alpha)
        return {"mu": statistics.mean, "paired": min(max(paired, 0.1), 0.9)}


class HINAR(FirstOrderModel):
    """INAR(1) with a Hermite marginal law."""

    _family_class = HermiteFamily


if __name__ == "__main__":
    y = HINAR.process({"alpha": 0.5, "mu": 3, "paired": 0.6}).simulate(1000, rng=1)
    results = HINAR(y).fit()
    print(results.summary())
    print(ca.compare([results, HINAR(y).fit("pgf"), ca.INAR(y).fit()]))
    print(results.get_forecast(3).summary_frame())

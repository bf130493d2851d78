"""What a forecast of all a model's series must offer, for portfolios to be judged by it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.forecast.mixture import Mixture, Risk
from tempervol.engine.forecast.portfolios import Contribution


class JointForecast(Protocol):
    """`holdings` has a weight for every series."""

    @property
    def covariance(self) -> Floats: ...

    def predictive(self, holdings: Floats) -> Mixture: ...

    def contributions(self, holdings: Floats, law: Mixture, risk: Risk) -> Sequence[Contribution]:
        """Each position's part in the `risk` of the portfolio, whose predictive is `law`."""


@dataclass(frozen=True)
class SingleSeries:
    """One series, as a portfolio of one."""

    law: Mixture

    @property
    def covariance(self) -> Floats:
        return np.array([[self.law.volatility**2]])

    def predictive(self, holdings: Floats) -> Mixture:
        return self.law._times(float(holdings[0]))

    def contributions(self, holdings: Floats, law: Mixture, risk: Risk) -> list[Contribution]:
        return [Contribution(law.volatility, risk.var, risk.es, 1.0)]


@dataclass(frozen=True)
class Portfolio:
    """The law of a portfolio's return, its VaR and ES, and each position's part in them."""

    weights: dict[str, float]
    predictive: Mixture
    risk: Risk
    contributions: dict[str, Contribution]

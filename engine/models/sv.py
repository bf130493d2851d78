"""The stochastic volatility model of one series, as the library presents it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from tempervol.engine.arrays import Floats
from tempervol.engine.data.data import check_names
from tempervol.engine.errors import require
from tempervol.engine.kernels.baseline import Rule
from tempervol.engine.models.series import SeriesModel
from tempervol.engine.structures.process import MEASURE_PARAMETERS
from tempervol.engine.structures.regression import Regression
from tempervol.engine.structures.structure import Plain, Structure

MOST_COVARIATES = 100
_RULES = {
    "constant": Rule(),
    "slow": Rule(rate=1 - 0.5 ** (1 / 30), share=1.0, power=0.85),
    "asymmetric": Rule(rate=0.085, asymmetry=0.7, share=0.82, power=1.0),
}


@dataclass(frozen=True, kw_only=True, repr=False)
class SV(SeriesModel):
    """Stochastic volatility for one series, whose log variance x reverts to mu.

        y[t] = b[t] (mean + covariates[t]' beta + exp(x[t] / 2) e[t])
        x[t] = mu + phi (x[t - 1] - mu) + tau n[t],      n[t] ~ N(0, 1),  tau2 = tau^2
        log m[t] = log b[t]^2 + x[t] + measure_offset + measure_size log(1 + e[t]^2) + noise

    b is 1 unless there is a moving baseline or a seasonality. The last line is for a `measure` m,
    and its noise is `measure_noise` times a t with 10 degrees of freedom. See Taylor (1986),
    Modelling Financial Time Series; for the skew t, Hansen (1994), International Economic Review
    35(3); and for the sampler, Gunawan, Kohn and Tran, Flexible and Robust Particle Tempering for
    State Space Models.

    >>> model = SV(unit="percent", seed=1)
    >>> fit = model.fit(model.simulate(500, {"mu": 0.0, "phi": 0.95, "tau2": 0.05}))
    >>> 0.8 < fit.parameters()["phi"].mean < 1
    True

    errors: the law of e, with variance 1. The t laws add the parameters nu, and skew.
    leverage: whether e moves the next x, with the correlation rho.
    covariates: their names.
    baseline: `slow` and `asymmetric` scale each return by a moving average of the earlier ones,
        which leaves x to be the fast part of the volatility.
    """

    mean: Literal["zero", "constant"] = "zero"
    covariates: Sequence[str] = ()
    errors: Literal["normal", "student_t", "skew_t"] = "normal"
    leverage: bool = False
    baseline: Literal["constant", "slow", "asymmetric"] = "constant"

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return tuple(self.covariates)

    def memory(self, steps: int) -> int:
        return super().memory(steps) + 40 * self._variant.particles * len(self.covariates) ** 2

    @property
    def _rule(self) -> Rule:
        return _RULES[self.baseline]

    def _check(self) -> None:
        require(self.baseline in _RULES, "baseline must be constant, slow or asymmetric")
        require(
            self.baseline == "constant"
            or (self._is_tuned_pg and self.volatility == "ar1" and not self.covariates),
            "a baseline that moves goes with the tuned pg, ar1 volatility and no covariates",
        )
        require(self.mean in ("zero", "constant"), "mean must be zero or constant")
        require(self.errors in _SHAPES, "errors must be normal, student_t or skew_t")
        object.__setattr__(self, "covariates", check_names(self.covariates, "covariates"))
        require(len(self.covariates) <= MOST_COVARIATES, f"at most {MOST_COVARIATES} covariates")
        require(
            not (self.measure or self.seasonality)
            or (self._is_tuned_pg and self.volatility == "ar1" and not self.covariates),
            "a measure and a seasonality go with the tuned pg, ar1 volatility and no covariates",
        )
        if self.errors != "normal" or self.leverage:
            require(
                self._is_tuned_pg and self.volatility == "ar1" and not self.covariates,
                "t errors and leverage go with the move pg, the variant tuned, ar1 volatility and "
                "either mean. Covariates, ou volatility and the other samplers need normal errors "
                "and no leverage",
            )

    @cached_property
    def _structure(self) -> Structure:
        priors, constant = (
            self._priors,
            {"mean": self._priors.mean} if self.mean == "constant" else {},
        )
        if self.covariates or (constant and not self._is_tuned_pg):
            slopes = {f"beta[{name}]": priors.beta for name in self.covariates}
            return Regression(self._process(), constant | slopes)
        names = [*_SHAPES[self.errors], *(("rho",) if self.leverage else ())]
        names += MEASURE_PARAMETERS if self._is_measured else ()
        return Plain(self._process({**constant, **{name: getattr(priors, name) for name in names}}))

    def _named(self, parameters: Floats, weights: Floats) -> dict[str, Floats]:
        structure = self._structure
        named = self._process_in_unit(structure.processes[0], parameters[structure.rows[0]])
        if structure.regression:
            named.update(
                zip(
                    structure.regression.prior.names,
                    parameters[structure.rows[-1]] * self._per_percent,
                    strict=True,
                )
            )
        return named


_SHAPES = {"normal": (), "student_t": ("nu",), "skew_t": ("nu", "skew")}

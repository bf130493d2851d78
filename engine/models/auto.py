"""The recommended forecaster, and the recipes that say what it is made of.

A stored model names its recipe, so a recipe never changes: a better one gets the next number.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Self, overload

from tempervol.engine.constants import AUTO_PARTICLES, AUTO_RECIPE, FORGETTING
from tempervol.engine.distributions.priors import Prior
from tempervol.engine.errors import require
from tempervol.engine.kernels.baseline import Rule
from tempervol.engine.models.auto_panel import AutoPanel
from tempervol.engine.models.ensemble import Ensemble
from tempervol.engine.models.series import SeriesModel
from tempervol.engine.models.sv import SV
from tempervol.engine.samplers.settings import Sampler


class Recipe(NamedTuple):
    members: dict[str, tuple[Rule, float]]  # each one's baseline, and the scale of its tau2's prior
    forgetting: float
    least_record: float  # holds each member's weight above about e to this power


def _rule(exponent: float, knee: float, power: float, **averages: float) -> Rule:
    return Rule(
        exponent=exponent, knee=knee, power=power, **averages, fade=0.003, haste=0.025, lift=0.02
    )


_FIRST = Recipe(
    {
        "plain": (Rule(), 0.075),
        "slow": (Rule(rate=1 - 0.5 ** (1 / 30), share=1.0, power=0.85), 0.075),
        "asymmetric": (Rule(rate=0.085, asymmetry=0.7, share=0.82, power=1.0), 0.075),
    },
    0.98,
    -float("inf"),
)
_FALLS = {"asymmetry": 0.6, "trend_weight": 0.7}
_SECOND = Recipe(
    {
        "plain": (Rule(), 0.075),
        "slow": (_rule(2.0, 10.0, 0.85, rate=0.023, share=0.99), 0.03),
        "asymmetric": (
            _rule(
                1.7, 30.0, 1.0, rate=0.08, share=0.6, medium_rate=0.023, medium_share=0.2, **_FALLS
            ),
            0.01,
        ),
    },
    0.99,
    -3.0,
)
_MEASURED = partial(_rule, 1.0, 5.4, measure_weight=0.97)
_SECOND_MEASURED = _SECOND._replace(
    members={
        "plain": (
            _MEASURED(0.84, rate=0.42, share=0.515, medium_rate=0.044, medium_share=0.475),
            0.01,
        ),
        "slow": (_MEASURED(0.9, rate=0.15, share=0.9), 0.075),
        "asymmetric": (
            _MEASURED(
                0.9,
                rate=0.6,
                share=0.45,
                medium_rate=0.1,
                medium_share=0.4,
                asymmetry=0.12,
                trend_weight=0.3,
            ),
            0.01,
        ),
    }
)
_RECIPES = {(1, False): _FIRST, (2, False): _SECOND, (2, True): _SECOND_MEASURED}


@dataclass(frozen=True, kw_only=True, repr=False)
class _Member(SV):
    rule: Rule

    @property
    def _rule(self) -> Rule:
        return self.rule


@dataclass(frozen=True, kw_only=True, repr=False)
class Auto(Ensemble):
    """The recommended forecaster for one series: an ensemble of three `SV` models with leverage.

        y[t] = b[t] (mean + exp(x[t] / 2) e[t]),      e[t] ~ skew t(nu, skew)

    b is 1 for `plain`, and follows a moving average of the squared returns for `slow` and for
    `asymmetric`, in which falls count for more. They are pooled as in `Ensemble`. The baseline
    plays the part of the slow component of Engle and Lee (1999), A Permanent and Transitory
    Component Model of Stock Return Volatility.

    With `series` it gives an `AutoPanel`, the recommended forecaster for portfolios.
    With a `measure`, all three baselines follow it instead. `particles` are each member's, and
    `recipe=1` is the forecaster of release 0.2.

    >>> fit, scores = Auto(unit="percent", seed=1).start().update([0.4, -1.2, 0.3, 0.9])
    >>> fit.predictive().risk(0.99).var > 1.2
    True
    """

    members: Mapping[str, SeriesModel] = field(init=False)
    forgetting: float = field(init=False, default=FORGETTING)
    particles: int = AUTO_PARTICLES
    recipe: int = AUTO_RECIPE

    @overload
    def __new__(cls, *, series: Sequence[str], **settings: Any) -> AutoPanel: ...  # type: ignore[misc]

    @overload
    def __new__(cls, **settings: Any) -> Self: ...

    def __new__(cls, **settings: Any) -> Any:
        return AutoPanel(**settings) if "series" in settings else super().__new__(cls)

    def __post_init__(self) -> None:
        require(
            (self.recipe, bool(self.measure)) in _RECIPES,
            f"recipe must be from 1 to {AUTO_RECIPE}, and 1 takes no measure",
        )
        members = {
            name: _Member(
                unit=self.unit,
                seed=0,
                mean="constant",
                errors="skew_t",
                leverage=True,
                rule=rule,
                prior=Prior(tau2_scale=tau2_scale),
                sampler=Sampler(particles=self.particles),
            )
            for name, (rule, tau2_scale) in self._recipe.members.items()
        }
        object.__setattr__(self, "members", members)
        object.__setattr__(self, "forgetting", self._recipe.forgetting)
        super().__post_init__()

    @property
    def _recipe(self) -> Recipe:
        return _RECIPES[self.recipe, bool(self.measure)]

    @property
    def _least_record(self) -> float:
        return self._recipe.least_record

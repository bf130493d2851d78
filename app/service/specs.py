"""A model's settings, as users write them, and the engine's model that they describe."""

import json
import re
import secrets
from dataclasses import asdict
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    TypeAdapter,
    model_validator,
)

from tempervol import engine
from tempervol.engine.fit import LARGEST_SEED, Fit, Model
from tempervol.engine.sampled import SampledModel

_ID = re.compile(r"(?!\.+\Z)[\w.^=:@$&!+~-]{1,100}")


class Strict(BaseModel):
    """Refuses unknown fields, NaN and infinity, and text or booleans in place of numbers."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


def is_id(text: str) -> bool:
    return _ID.fullmatch(text) is not None


def _check_id(text: str) -> str:
    if not is_id(text):
        raise ValueError("an id is 1 to 100 letters, digits or any of . ^ = : @ $ & ! + ~ - _")
    return text


ModelId = Annotated[str, AfterValidator(_check_id)]


class UniformSpec(Strict):
    lower: float
    upper: float


class BetaSpec(Strict):
    a: float
    b: float


class InverseGammaSpec(Strict):
    shape: float
    scale: float


class NormalSpec(Strict):
    sd: float


class PriorSpec(Strict):
    """Overrides of the default prior."""

    mu: UniformSpec | None = Field(None, description="Uniform, as a log variance in the unit.")
    phi: BetaSpec | None = Field(None, description="The Beta law of (phi + 1) / 2.")
    tau2: InverseGammaSpec | None = None
    alpha: InverseGammaSpec | None = Field(None, description="The rate of `ou` volatility.")
    mean: NormalSpec | None = Field(None, description="A constant mean, or a regime's.")
    beta: NormalSpec | None = Field(None, description="Coefficients, or factor loadings.")

    def build(self) -> engine.Prior:
        given = self.model_dump(exclude={"mu"}, exclude_none=True)
        values = {f"{name}_{key}": law[key] for name, law in given.items() for key in law}
        return engine.Prior(mu_bounds=(self.mu.lower, self.mu.upper) if self.mu else None, **values)


def _read_prior(value: Any) -> Any:
    """Picks the union's branch, so that an error names the field and not every alternative."""
    if isinstance(value, dict):
        return PriorSpec.model_validate(value)
    if value not in (None, "paper") and not isinstance(value, PriorSpec):
        raise ValueError('leave it out for the default, or give "paper" or an object of overrides')
    return value


class SamplerSpec(Strict):
    """Whatever is left out gets the variant's default, and reads back with it."""

    move: Literal["pg", "hmc", "pmmh", "phs"] = "pg"
    variant: Literal["tuned", "paper"] = "tuned"
    particles: int | None = Field(None, description="Members of the cloud (M).")
    filter_particles: int | None = Field(None, description="Particles of the filter (N).")
    moves: int | None = Field(None, description="Sweeps a stage (R). Null: as many as needed.")
    ess_target: float | None = Field(None, description="As a share of the particles.")
    tempering: bool = True
    leapfrog_steps: int | None = Field(None, description="For hmc (L).")
    adaptation: Literal["I", "II"] | None = Field(
        None, description="For hmc. I tunes the step size, and II the number of steps too."
    )
    pmmh_parameters: list[str] | None = Field(
        None, description="For phs: those that take the PMMH step. Null: tau2, or all of `ou`'s."
    )

    def build(self) -> engine.Sampler:
        return engine.Sampler(**self.model_dump())


class BaseSpec(Strict):
    id: ModelId = Field(description="Your name for the model, such as a ticker.")
    unit: Literal["percent", "decimal"] = Field(
        description="Of returns and of every output: 1.5% is 1.5 in percent, 0.015 in decimal."
    )
    input: Literal["returns", "prices"] = Field(
        "returns", description="Prices are turned into log returns."
    )
    seed: int | None = Field(None, ge=0, le=LARGEST_SEED, description="Drawn if left out.")

    @property
    def columns(self) -> tuple[str, ...] | None:
        """The names of a panel's series. None for a model of one series."""
        return None

    @property
    def regressors(self) -> tuple[str, ...]:
        return ()

    def build(self) -> Model[Fit]:
        raise NotImplementedError

    @cached_property
    def model(self) -> Model[Fit]:
        return self.build()

    @model_validator(mode="after")
    def _buildable(self) -> Self:
        self.build()
        return self

    def settled(self) -> dict[str, Any]:
        """The settings to store, with the seed and the sampler's defaults filled in."""
        seed = secrets.randbelow(2**32) if self.seed is None else self.seed
        return {**self.model_dump(mode="json"), "seed": seed}


class SampledSpec(BaseSpec):
    prior: Annotated[Literal["paper"] | PriorSpec | None, BeforeValidator(_read_prior)] = Field(
        None, description="Left out: defaults that suit any scale of returns."
    )
    sampler: SamplerSpec = SamplerSpec()
    volatility: Literal["ar1", "ou"] = Field(
        "ar1", description="The log variance's process. ou is Ornstein-Uhlenbeck, by Euler steps."
    )
    euler_steps: int | None = Field(None, description="For ou: steps for each return. Default 10.")

    def settled(self) -> dict[str, Any]:
        model = self.model
        assert isinstance(model, SampledModel)
        filled = {"sampler": asdict(model.sampler), "euler_steps": model.euler_steps}
        return {**super().settled(), **json.loads(json.dumps(filled))}

    def _arguments(self) -> dict[str, Any]:
        given = self.model_dump(exclude={"id", "kind", "input"})
        prior = self.prior if self.prior == "paper" else (self.prior or PriorSpec()).build()
        return {**given, "seed": self.seed or 0, "prior": prior, "sampler": self.sampler.build()}


class SVSpec(SampledSpec):
    """Stochastic volatility for one series."""

    kind: Literal["sv"] = "sv"
    mean: Literal["zero", "constant"] = "zero"
    covariates: list[str] = Field([], description="Names of regressors for the mean.")
    errors: Literal["normal", "student_t", "skew_t"] = "normal"
    leverage: bool = Field(False, description="Whether a return moves the next volatility.")

    @property
    def regressors(self) -> tuple[str, ...]:
        return tuple(self.covariates)

    def build(self) -> Model[Fit]:
        return engine.SV(**self._arguments())


class SwitchingSpec(SampledSpec):
    """Stochastic volatility about a mean that switches between two regimes."""

    kind: Literal["switching_sv"]

    def build(self) -> Model[Fit]:
        return engine.SwitchingSV(**self._arguments())


class FactorSpec(SampledSpec):
    """Several series, driven by common factors and their own terms."""

    kind: Literal["factor_sv"]
    series: list[str] = Field(description="Their names.")
    factors: int = Field(1, description="K, fewer than the series.")

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.series)

    def build(self) -> Model[Fit]:
        return engine.FactorSV(**self._arguments())


def _kind(settings: Any) -> str:
    fields = settings if isinstance(settings, dict) else getattr(settings, "__dict__", {})
    return f"<{fields.get('kind', 'sv')}>"


Spec = Annotated[
    Annotated[SVSpec, Tag("<sv>")]
    | Annotated[SwitchingSpec, Tag("<switching_sv>")]
    | Annotated[FactorSpec, Tag("<factor_sv>")],
    Discriminator(
        _kind,
        custom_error_type="unknown_kind",
        custom_error_message="kind must be sv, switching_sv or factor_sv",
    ),
]

_READER: TypeAdapter[BaseSpec] = TypeAdapter(Spec)


def stored_spec(settings: dict[str, Any]) -> BaseSpec:
    return _parse(json.dumps(settings))


@lru_cache(maxsize=2048)
def _parse(text: str) -> BaseSpec:
    return _READER.validate_python(json.loads(text))

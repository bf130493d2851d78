"""The parts that several kinds of model have in their settings: priors and samplers."""

import json
from dataclasses import asdict
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from tempervol import engine


class Strict(BaseModel):
    """Refuses unknown fields, NaN and infinity, and text or booleans in place of numbers."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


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
    particles: int | None = Field(None, description="Of the cloud (M).")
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


class Sampling(Strict):
    prior: Annotated[Literal["paper"] | PriorSpec | None, BeforeValidator(_read_prior)] = Field(
        None, description="Left out: defaults that suit any scale of returns."
    )
    sampler: SamplerSpec = SamplerSpec()
    volatility: Literal["ar1", "ou"] = Field(
        "ar1", description="The log variance's process. ou is Ornstein-Uhlenbeck, by Euler steps."
    )
    euler_steps: int | None = Field(None, description="For ou: steps for each return. Default 10.")

    def arguments(self) -> dict[str, Any]:
        """For the engine's model, beside those that every model takes."""
        given = self.model_dump(exclude={"id", "name", "kind", "unit", "input", "return_type"})
        prior = self.prior if self.prior == "paper" else (self.prior or PriorSpec()).build()
        return given | {"prior": prior, "sampler": self.sampler.build()}


class SVOptions(Sampling):
    mean: Literal["zero", "constant"] = "zero"
    errors: Literal["normal", "student_t", "skew_t"] = "normal"
    leverage: bool = Field(False, description="Whether a return moves the next volatility.")
    baseline: Literal["constant", "slow", "asymmetric"] = Field(
        "constant", description="A slow part of the volatility, which follows past returns."
    )


def defaults_of(model: Any) -> dict[str, Any]:
    """The settings that the engine filled in. They are stored, so that they never change."""
    filled = {"sampler": asdict(model.sampler), "euler_steps": model.euler_steps}
    return dict(json.loads(json.dumps(filled)))

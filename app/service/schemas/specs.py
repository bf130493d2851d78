"""A model's settings, as users write them, and the engine's model that they describe."""

import json
import re
import secrets
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    AliasChoices,
    Discriminator,
    Field,
    Tag,
    TypeAdapter,
    model_validator,
)

from tempervol import engine
from tempervol.engine import Fit, Model
from tempervol.engine.constants import AUTO_PARTICLES, FORGETTING, LARGEST_SEED, MOST_MEMBERS
from tempervol.kinds import KINDS
from tempervol.service.schemas.spec_parts import Sampling, Strict, SVOptions, defaults_of

_ID = re.compile(r"(?!\.+\Z)[\w.^=:@$&!+~-]{1,100}")


def is_id(text: str) -> bool:
    return _ID.fullmatch(text) is not None


def _check_id(text: str) -> str:
    if not is_id(text):
        raise ValueError("an id is 1 to 100 letters, digits or any of . ^ = : @ $ & ! + ~ - _")
    return text


ModelId = Annotated[str, AfterValidator(_check_id)]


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


class SampledSpec(Sampling, BaseSpec):
    def settled(self) -> dict[str, Any]:
        return super().settled() | defaults_of(self.model)


class SVSpec(SVOptions, SampledSpec):
    """Stochastic volatility for one series."""

    kind: Literal["sv"] = "sv"
    covariates: list[str] = Field([], description="Names of regressors for the mean.")

    @property
    def regressors(self) -> tuple[str, ...]:
        return tuple(self.covariates)

    def build(self) -> Model[Fit]:
        return engine.SV(name=self.id, **self.arguments(self.unit, self.seed))


class SwitchingSpec(SampledSpec):
    """Stochastic volatility about a mean that switches between two regimes."""

    kind: Literal["switching_sv"]

    def build(self) -> Model[Fit]:
        return engine.SwitchingSV(name=self.id, **self.arguments(self.unit, self.seed))


class FactorSpec(SampledSpec):
    """Several series, driven by common factors and their idiosyncratic terms."""

    kind: Literal["factor_sv"]
    series: list[str] = Field(description="Their names.")
    factors: int = Field(1, description="K, fewer than the series.")

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.series)

    def build(self) -> Model[Fit]:
        return engine.FactorSV(**self.arguments(self.unit, self.seed))


class _Member(Strict):
    name: str | None = Field(
        None,
        validation_alias=AliasChoices("name", "id"),
        description="By default, from its options.",
    )
    unit: Literal["percent", "decimal"] | None = Field(None, description="The ensemble's.")


class SVMember(SVOptions, _Member):
    kind: Literal["sv"] = "sv"


class SwitchingMember(Sampling, _Member):
    kind: Literal["switching_sv"]


def _kind(settings: Any) -> str:
    fields = settings if isinstance(settings, dict) else getattr(settings, "__dict__", {})
    return f"<{fields.get('kind', 'sv')}>"


Member = Annotated[
    Annotated[SVMember, Tag("<sv>")] | Annotated[SwitchingMember, Tag("<switching_sv>")],
    Discriminator(
        _kind,
        custom_error_type="unknown_kind",
        custom_error_message="a member is an object of settings, of the kind sv or switching_sv",
    ),
]


class EnsembleSpec(BaseSpec):
    """Models of one series, updated together and pooled by their recent forecasts."""

    kind: Literal["ensemble"]
    members: list[Member] = Field(min_length=1, max_length=MOST_MEMBERS)
    forgetting: float = Field(FORGETTING, description="Of past scores, a row. 1 forgets nothing.")

    def build(self) -> engine.Ensemble:
        models = {}
        for place, member in enumerate(self.members, 1):
            options = member.model_dump(
                include=set(SVOptions.model_fields) - set(Sampling.model_fields),
                exclude_defaults=True,
            )
            words = (
                value if key in ("errors", "baseline") else key for key, value in options.items()
            )
            name = member.name or "-".join((member.kind, *words))
            if name in models and member.name:
                raise ValueError(f"members: the name {name[:100]!r} is repeated")
            kind = engine.SV if member.kind == "sv" else engine.SwitchingSV
            model = kind(**member.arguments(member.unit or self.unit, None))
            models[f"{name}-{place}" if name in models else name] = model
        return engine.Ensemble(
            name=self.id,
            unit=self.unit,
            seed=self.seed or 0,
            members=models,
            forgetting=self.forgetting,
        )

    def settled(self) -> dict[str, Any]:
        settings = super().settled()
        for given, (name, model) in zip(
            settings["members"], self.build().members.items(), strict=True
        ):
            given |= {"name": name, **defaults_of(model)}
        return settings


class AutoSampler(Strict):
    particles: int = Field(AUTO_PARTICLES, description="For each member.")


class AutoSpec(BaseSpec):
    """The recommended forecaster for one series. There is nothing to tune."""

    kind: Literal["auto"]
    sampler: AutoSampler = AutoSampler()

    def build(self) -> Model[Fit]:
        return engine.Auto(
            name=self.id, unit=self.unit, seed=self.seed or 0, particles=self.sampler.particles
        )


Spec = Annotated[
    Annotated[SVSpec, Tag("<sv>")]
    | Annotated[AutoSpec, Tag("<auto>")]
    | Annotated[EnsembleSpec, Tag("<ensemble>")]
    | Annotated[SwitchingSpec, Tag("<switching_sv>")]
    | Annotated[FactorSpec, Tag("<factor_sv>")],
    Discriminator(
        _kind,
        custom_error_type="unknown_kind",
        custom_error_message=f"kind must be one of {', '.join(KINDS)}",
    ),
]

_READER: TypeAdapter[BaseSpec] = TypeAdapter(Spec)


def stored_spec(settings: dict[str, Any]) -> BaseSpec:
    return _parse(json.dumps(settings))


@lru_cache(maxsize=2048)
def _parse(text: str) -> BaseSpec:
    return _READER.validate_python(json.loads(text))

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
from pydantic_core import to_json

from tempervol import engine
from tempervol.engine import Fit, Model
from tempervol.engine.constants import (
    AUTO_PARTICLES,
    AUTO_RECIPE,
    FORGETTING,
    LARGEST_SEED,
    MOST_MEMBERS,
)
from tempervol.engine.data.measures import Measure
from tempervol.engine.data.units import Unit
from tempervol.kinds import KINDS
from tempervol.service.schemas.spec_parts import Sampling, Strict, SVOptions, defaults_of

_ID = re.compile(r"(?!\.+\Z)[\w.^=:@$&!+~-]{1,100}")


def is_id(text: str) -> bool:
    return _ID.fullmatch(text) is not None


def _check_id(text: str) -> str:
    if not is_id(text):
        raise ValueError("an id is 1 to 100 letters, digits or any of . ^ = : @ $ & ! + ~ - _")
    return text


Input = Literal["returns", "prices", "levels"]
_MEASURED = {
    None: (),
    "range": ("open", "high", "low"),
    "realized_variance": ("realized_variance",),
}
ModelId = Annotated[str, AfterValidator(_check_id)]


class BaseSpec(Strict):
    id: ModelId = Field(description="Your name for the model, such as a ticker.")
    unit: Unit = Field(
        description="Of returns and of every output: 1.5% is 1.5 in percent, 0.015 in decimal. "
        "absolute is the series' own unit, for levels and for P&L."
    )
    input: Input | dict[str, Input] = Field(
        "returns",
        description="Prices are turned into log returns, and levels, such as yields, into changes. "
        "A panel may give an object by series.",
    )
    return_type: Literal["log", "simple"] = Field(
        "log", description="What posted returns are, for answers in money. Prices give log returns."
    )
    scale: float | None = Field(
        None,
        exclude_if=lambda value: value is None,
        description="For the unit absolute: a large move. By default, about 20 times the first.",
    )
    seed: int | None = Field(None, ge=0, le=LARGEST_SEED, description="Drawn if left out.")

    @property
    def columns(self) -> tuple[str, ...] | None:
        """The names of a panel's series. None for a model of one series."""
        return None

    @property
    def regressors(self) -> tuple[str, ...]:
        return ()

    @property
    def measured(self) -> tuple[str, ...]:
        """The fields of a row that make up its second measurement."""
        return ()

    @property
    def is_seasonal(self) -> bool:
        return False

    @property
    def names(self) -> tuple[str, ...]:
        """Of the series. A model of one series has it under its id."""
        return self.columns or (self.id,)

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        """What is posted for each series."""
        names = self.names
        if isinstance(self.input, str):
            return (self.input,) * len(names)
        if self.columns is None or set(self.input) != set(names):
            raise ValueError("input: an object must name every series of a panel, and no other")
        return tuple(self.input[name] for name in names)

    @property
    def opens_with_a_level(self) -> bool:
        """Whether the first row only says where the series start, and so is t = 0."""
        return any(each != "returns" for each in self.inputs)

    @property
    def changes(self) -> tuple[Literal["log", "simple", "absolute"], ...]:
        """What each series' modelled value is: a return of either type, or a plain change."""
        posted = "absolute" if self.unit == "absolute" else self.return_type
        return tuple(
            "log" if each == "prices" else "absolute" if each == "levels" else posted
            for each in self.inputs
        )

    def common(self) -> dict[str, Any]:
        """The arguments that every model of the engine takes."""
        arguments = {"unit": self.unit, "seed": self.seed or 0, "scale": self.scale}
        if self.columns is None:
            return {**arguments, "name": self.id, "rounded": self.input == "levels"}
        pairs = zip(self.columns, self.inputs, strict=True)
        rounded = [name for name, each in pairs if each == "levels"]
        return {**arguments, "series": self.columns, "rounded": rounded or False}

    def build(self) -> Model[Fit]:
        raise NotImplementedError

    @cached_property
    def model(self) -> Model[Fit]:
        return self.build()

    @model_validator(mode="after")
    def _buildable(self) -> Self:
        if "prices" in self.inputs and self.unit == "absolute":
            raise ValueError('prices give returns in percent or decimal. For changes, use "levels"')
        if self.return_type == "simple" and (
            "returns" not in self.inputs or self.unit == "absolute"
        ):
            raise ValueError("return_type: only posted returns, in percent or decimal, are simple")
        self.build()
        return self

    def settled(self) -> dict[str, Any]:
        """The settings to store, with the seed and the sampler's defaults filled in."""
        seed = secrets.randbelow(2**32) if self.seed is None else self.seed
        return {**self.model_dump(mode="json"), "seed": seed}


class SampledSpec(Sampling, BaseSpec):
    def settled(self) -> dict[str, Any]:
        return super().settled() | defaults_of(self.model)


class OneSeriesSpec(BaseSpec):
    measure: Measure | None = Field(
        None,
        description="A second measurement that rows may bring: for range, the open, high and low "
        "beside a price; or a realized_variance, in the unit squared.",
    )
    seasonality: Literal["time_of_day"] | None = Field(
        None, description="Learn the daily pattern of bars shorter than a day. Rows need times."
    )

    @property
    def measured(self) -> tuple[str, ...]:
        return _MEASURED[self.measure]

    @property
    def is_seasonal(self) -> bool:
        return self.seasonality is not None

    def common(self) -> dict[str, Any]:
        if self.measure == "range" and self.input != "prices":
            raise ValueError('measure: range needs "input": "prices"')
        return super().common() | {"measure": self.measure, "seasonality": self.seasonality}


class SVSpec(SVOptions, SampledSpec, OneSeriesSpec):
    """Stochastic volatility for one series."""

    kind: Literal["sv"] = "sv"
    covariates: list[str] = Field([], description="Names of regressors for the mean.")

    @property
    def regressors(self) -> tuple[str, ...]:
        return tuple(self.covariates)

    def build(self) -> Model[Fit]:
        return engine.SV(**self.arguments() | self.common())


class SwitchingSpec(SampledSpec):
    """Stochastic volatility about a mean that switches between two regimes."""

    kind: Literal["switching_sv"]

    def build(self) -> Model[Fit]:
        return engine.SwitchingSV(**self.arguments() | self.common())


class FactorSpec(SampledSpec):
    """Several series, driven by common factors and their idiosyncratic terms."""

    kind: Literal["factor_sv"]
    series: list[str] = Field(description="Their names.")
    factors: int = Field(1, description="K, fewer than the series.")

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.series)

    def build(self) -> Model[Fit]:
        return engine.FactorSV(**self.arguments() | self.common())


class _Member(Strict):
    name: str | None = Field(
        None,
        validation_alias=AliasChoices("name", "id"),
        description="By default, from its options.",
    )
    unit: Unit | None = Field(None, description="The ensemble's.")


class SVMember(SVOptions, _Member):
    kind: Literal["sv"] = "sv"


class SwitchingMember(Sampling, _Member):
    kind: Literal["switching_sv"]


def _kind(settings: Any) -> str:
    fields = settings if isinstance(settings, dict) else getattr(settings, "__dict__", {})
    kind = fields.get("kind", "sv")
    return "<auto panel>" if kind == "auto" and "series" in fields else f"<{kind}>"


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
            model = kind(**member.arguments(), unit=member.unit or self.unit, seed=0)
            models[f"{name}-{place}" if name in models else name] = model
        return engine.Ensemble(
            **self.common(),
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


class AutoSpec(OneSeriesSpec):
    """The recommended forecaster for one series. There is nothing to tune."""

    kind: Literal["auto"]
    sampler: AutoSampler = AutoSampler()
    recipe: int = Field(
        AUTO_RECIPE, description="What it is made of. A stored model keeps its own."
    )

    def build(self) -> Model[Fit]:
        return engine.Auto(**self.common(), particles=self.sampler.particles, recipe=self.recipe)


class AutoPanelSampler(Strict):
    particles: int = Field(engine.AutoPanel.particles, description="For each series.")


class AutoPanelSpec(BaseSpec):
    """The recommended forecaster for portfolios. There is nothing to tune."""

    kind: Literal["auto"]
    series: list[str] = Field(description="Their names.")
    sampler: AutoPanelSampler = AutoPanelSampler()
    recipe: int = Field(engine.AutoPanel.recipe, description="A stored model keeps its own.")
    joined: dict[str, int] = Field(
        {}, description="Set by POST /series: each added series, and the t after which it joined."
    )

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.series)

    def build(self) -> Model[Fit]:
        own = {"particles": self.sampler.particles, "recipe": self.recipe, "joined": self.joined}
        return engine.AutoPanel(**self.common() | own)


Spec = Annotated[
    Annotated[SVSpec, Tag("<sv>")]
    | Annotated[AutoSpec, Tag("<auto>")]
    | Annotated[AutoPanelSpec, Tag("<auto panel>")]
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


def new_spec(settings: dict[str, Any]) -> BaseSpec:
    return _parse(json.dumps(settings))


def stored_spec(settings: dict[str, Any]) -> BaseSpec:
    return _parse(to_json(as_stored(settings)))  # several times as fast, and every post asks


def as_stored(settings: Any) -> Any:
    """Stored or exported settings, with what the release that wrote them took for granted."""
    is_auto = isinstance(settings, dict) and settings.get("kind") == "auto"
    return {"recipe": 1, **settings} if is_auto and "series" not in settings else settings


@lru_cache(maxsize=2048)
def _parse(text: str | bytes) -> BaseSpec:
    return _READER.validate_python(json.loads(text))

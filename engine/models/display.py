"""How models and fits print, and their results as tables."""

from collections.abc import Sequence
from dataclasses import MISSING, dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from tempervol.engine.arrays import Array
from tempervol.engine.constants import SERVED_LEVEL
from tempervol.engine.data import frames
from tempervol.engine.evaluation.scores import Outlook
from tempervol.engine.evaluation.warnings import ModelWarning
from tempervol.engine.forecast.summaries import PROBABILITIES, Summary
from tempervol.engine.samplers.settings import Sampler

if TYPE_CHECKING:
    import pandas as pd

_NAMES_SHOWN = 6


@dataclass(frozen=True, repr=False)
class FitSummary:
    """A fit in brief, which prints as a table. `first` and `last` are dates, or else t."""

    model: str
    rows: int
    first: Any
    last: Any
    log_evidence: float
    parameters: dict[str, Summary]
    outlook: Outlook | None
    warnings: list[ModelWarning]

    def __repr__(self) -> str:
        span = f", from {_label(self.first)} to {_label(self.last)}" if self.rows else ""
        width = max(map(len, [*self.parameters, "parameter"]))
        heads = "".join(f"{head:>12}" for head in ("mean", "sd", "2.5%", "97.5%"))
        lines = [self.model, f"{self.rows} rows{span}. Log evidence {self.log_evidence:.2f}.", ""]
        lines.append(f"{'parameter':<{width}}{heads}")
        for name, each in self.parameters.items():
            figures = each.mean, each.sd, each.quantiles[0.025], each.quantiles[0.975]
            lines.append(f"{name:<{width}}" + "".join(f"{figure:>12.4g}" for figure in figures))
        if ahead := self.outlook:
            lines.append(
                f"\nNext step: volatility {ahead.volatility:.4g}, "
                f"{SERVED_LEVEL:.0%} VaR {ahead.var:.4g}, ES {ahead.es:.4g}."
            )
        return "\n".join([*lines, *(f"Warning: {each.detail}" for each in self.warnings)])

    def to_frame(self) -> "pd.DataFrame":
        """The parameters, one to a row."""
        return summary_table([*self.parameters.values()], [*self.parameters], "parameter")


def summary_table(
    rows: Sequence[Summary], index: Sequence[Any] | Array, label: str
) -> "pd.DataFrame":
    quantiles = {f"{100 * p:g}%": [row.quantiles[p] for row in rows] for p in PROBABILITIES}
    moments = {"mean": [row.mean for row in rows], "sd": [row.sd for row in rows]}
    return frames.frame(moments | quantiles, index, label)


def call_of(model: Any) -> str:
    """The call that makes a model, without the settings that are at their defaults."""
    shown = []
    for field in (each for each in fields(model) if each.init):
        value, factory = getattr(model, field.name), field.default_factory
        default = field.default if factory is MISSING or field.name == "seed" else factory()
        if field.name == "sampler":
            shown += _sampler_of(model)
        elif value != default:
            long = isinstance(value, tuple) and len(value) > _NAMES_SHOWN
            shown.append(f"{field.name}={f'<{len(value)} names>' if long else repr(value)}")
    return f"{type(model).__name__}({', '.join(shown)})"


def _sampler_of(model: Any) -> list[str]:
    bare = Sampler(move=model.sampler.move, variant=model.sampler.variant)
    filled = replace(model, sampler=bare).sampler
    defaults = vars(filled) | {"move": Sampler.move, "variant": Sampler.variant}
    changed = [f"{k}={value!r}" for k, value in vars(model.sampler).items() if value != defaults[k]]
    return [f"sampler=Sampler({', '.join(changed)})"] if changed else []


def _label(time: Any) -> str:
    return str(time).removesuffix(" 00:00:00")

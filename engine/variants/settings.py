"""The sampler's settings."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from tempervol.engine.errors import require

_DEFAULTS: dict[str, dict[str, Any]] = {
    "tuned": {"particles": 1024, "filter_particles": 4, "ess_target": 0.6},
    "paper": {"particles": 560, "filter_particles": 150, "ess_target": 0.8, "moves": 10},
}
_RANGES = {"particles": (16, 65_536), "filter_particles": (2, 5000), "moves": (1, 200)}


@dataclass(frozen=True, kw_only=True)
class Sampler:
    """How the posterior is sampled. None stands for the variant's default.

    variant: `tuned`, or `paper` for the algorithm as printed. Both have the same target.
    particles: members of the cloud (M). Default 1024; 560 for `paper`.
    filter_particles: particles of the conditional filter (N). Default 4; 150 for `paper`.
    moves: sweeps at each stage (R). By default as many as theta needs to forget where it was;
        10 for `paper`.
    ess_target: the share of the members that the ESS is kept at. Default 0.6; 0.8 for `paper`.
    tempering: if false, a new observation is absorbed by one plain reweighting.
    """

    move: Literal["pg"] = "pg"
    variant: Literal["tuned", "paper"] = "tuned"
    particles: int | None = None
    filter_particles: int | None = None
    moves: int | None = None
    ess_target: float | None = None
    tempering: bool = True

    def __post_init__(self) -> None:
        require(self.move == "pg", f'move must be "pg", not {self.move!r}')
        require(self.variant in _DEFAULTS, f"variant must be tuned or paper, not {self.variant!r}")
        for name, (least, most) in _RANGES.items():
            value = getattr(self, name)
            require(
                value is None or (isinstance(value, int) and least <= value <= most),
                f"{name} must be a whole number from {least} to {most}, not {value!r}",
            )
        require(
            self.ess_target is None or 0.1 <= self.ess_target <= 0.95,
            f"ess_target is a share of the particles from 0.1 to 0.95, not {self.ess_target!r}",
        )

    def with_defaults(self) -> "Sampler":
        defaults = _DEFAULTS[self.variant].items()
        return replace(self, **{key: value for key, value in defaults if not getattr(self, key)})

"""The sampler's settings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from tempervol.engine.errors import require

_DEFAULTS: dict[str, dict[str, Any]] = {
    "tuned": {"particles": 1024, "ess_target": 0.6},
    "paper": {"particles": 560, "ess_target": 0.8, "moves": 10},
    "tuned pg": {"filter_particles": 4},
    "tuned hmc": {"leapfrog_steps": 12, "adaptation": "I"},
    "tuned pmmh": {"filter_particles": 8},
    "tuned phs": {"filter_particles": 16, "particles": 512},
    "paper pg": {"filter_particles": 150},
    "paper hmc": {"leapfrog_steps": 100, "adaptation": "I"},
    "paper pmmh": {"filter_particles": 500},
    "paper phs": {"filter_particles": 100},
}
_RANGES = {
    "particles": (16, 65_536),
    "filter_particles": (2, 5000),
    "moves": (1, 200),
    "leapfrog_steps": (1, 1000),
}
_ONLY_FOR = {"leapfrog_steps": "hmc", "adaptation": "hmc", "pmmh_parameters": "phs"}


@dataclass(frozen=True, kw_only=True)
class Sampler:
    """How the posterior is sampled. All settings have the same target. None is the default.

    move: particle Gibbs, Hamiltonian Monte Carlo, particle marginal Metropolis-Hastings, or the
        particle hybrid sampler.
    variant: `tuned`, or `paper` for the algorithm as printed.
    particles: of the cloud (M).
    filter_particles: of the filter that each particle runs (N).
    moves: sweeps at each stage (R). `tuned` makes as many as theta needs to forget where it was.
    ess_target: the share of the particles that the effective sample size is kept at.
    tempering: if false, a new observation is absorbed by one plain reweighting.
    leapfrog_steps, adaptation: for `hmc`. `I` tunes the step size, and `II` the number too.
    pmmh_parameters: for `phs`, the names of those that take the PMMH step.

    Each stage reweights by p(y | x, theta)^(a - previous a), resamples, and moves, until the
    exponent a is 1. See Gunawan, Kohn and Tran, Flexible and Robust Particle Tempering for State
    Space Models.

    >>> Sampler(variant="paper", move="hmc").move
    'hmc'
    """

    move: Literal["pg", "hmc", "pmmh", "phs"] = "pg"
    variant: Literal["tuned", "paper"] = "tuned"
    particles: int | None = None
    filter_particles: int | None = None
    moves: int | None = None
    ess_target: float | None = None
    tempering: bool = True
    leapfrog_steps: int | None = None
    adaptation: Literal["I", "II"] | None = None
    pmmh_parameters: Sequence[str] | None = None

    def __post_init__(self) -> None:
        require(
            f"{self.variant} {self.move}" in _DEFAULTS,
            "move must be pg, hmc, pmmh or phs, and variant tuned or paper, "
            f"not {self.move!r} and {self.variant!r}",
        )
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
        for name, move in _ONLY_FOR.items():
            require(
                getattr(self, name) is None or self.move == move, f"{name} needs the move {move}"
            )
        require(self.adaptation in (None, "I", "II"), "adaptation must be I or II")
        if self.pmmh_parameters is not None:
            require(len(self.pmmh_parameters), "pmmh_parameters must name a parameter")
            object.__setattr__(self, "pmmh_parameters", tuple(self.pmmh_parameters))


def with_defaults(sampler: Sampler, **preferred: Any) -> Sampler:
    """With None filled in: first by what the model prefers, then by the move and the variant."""
    defaults = (
        _DEFAULTS[sampler.variant] | _DEFAULTS[f"{sampler.variant} {sampler.move}"] | preferred
    )
    return replace(sampler, **{k: v for k, v in defaults.items() if getattr(sampler, k) is None})

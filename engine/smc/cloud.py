"""The weighted sample of parameters and paths."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np

from tempervol.engine.arrays import Array, Floats, Indices, Singles
from tempervol.engine.kernels.threads import each
from tempervol.engine.kernels.weighted_draws import examine
from tempervol.engine.lazy import cached_property
from tempervol.engine.smc.paths import Paths

Value = TypeVar("Value")


@dataclass(frozen=True)
class Cloud:
    """M particles. A step of the sampler returns a new cloud and leaves the old one as it was."""

    parameters: Floats  # (parameters, particles)
    log_weights: Floats  # (particles,), normalised
    paths: tuple[Paths, ...]  # one for each latent process
    ends: Singles  # (processes, draws, particles): draws of the last states, to forecast from
    log_evidence: float
    _memo: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def equally_weighted(cls, parameters: Floats, paths: Sequence[Paths]) -> Self:
        particles = parameters.shape[1]
        no_ends = np.empty((len(paths), 0, particles), np.float32)
        return cls(parameters, _equal(particles), tuple(paths), no_ends, 0.0)

    @classmethod
    def from_arrays(
        cls, head: Mapping[str, Array], blocks: Mapping[str, Singles], strides: Sequence[int]
    ) -> Self:
        paths = tuple(Paths.from_named(step, blocks, f"{k}/") for k, step in enumerate(strides))
        evidence = float(head["log_evidence"])
        return cls(head["parameters"], head["log_weights"], paths, head["ends"], evidence)

    def head(self) -> dict[str, Array]:
        """Everything but the paths, by name."""
        names = ("parameters", "log_weights", "ends", "log_evidence")
        return {name: np.asarray(getattr(self, name)) for name in names}

    def blocks(self) -> dict[str, Singles]:
        named = (paths.named(f"{k}/") for k, paths in enumerate(self.paths))
        return {name: block for blocks in named for name, block in blocks.items()}

    @property
    def particles(self) -> int:
        return len(self.log_weights)

    @property
    def rows(self) -> list[float]:
        """How many rows of data each path covers."""
        return [sum(block.shape[1] for block in each.blocks) / each.stride for each in self.paths]

    @cached_property
    def weights(self) -> Floats:
        return np.exp(self.log_weights)

    @cached_property
    def ess(self) -> float:
        """The effective sample size."""
        return float(1 / np.square(self.weights).sum())

    @property
    def diversity(self) -> float:
        """The ESS when particles with the same parameters count as one."""
        shares = np.bincount(self.once("families", _families), self.weights)
        return float(1 / shares.dot(shares))

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.log_evidence) and self._findings[0]

    @property
    def has_collapsed(self) -> bool:
        """Whether it cannot be a posterior, whatever its ESS: it is not finite, its states have
        run beyond any volatility, or its particles agree on a parameter to the last digits."""
        return not self.is_finite or self._findings[1]

    @cached_property
    def _findings(self) -> tuple[bool, bool]:
        parameters, ends = np.ascontiguousarray(self.parameters), np.ascontiguousarray(self.ends)
        return examine(parameters, self.weights, ends)

    def once(self, name: str, work_out: Callable[[Floats], Value]) -> Value:
        """What follows from the parameters alone. It passes on to the cloud `after_row`."""
        if name not in self._memo:
            self._memo[name] = work_out(self.parameters)
        return self._memo[name]  # type: ignore[no-any-return]

    def after_row(self, log_weights: Floats, paths: Paths, ends: Singles, gain: float) -> Self:
        """Of one process, after a row that left the parameters as they were."""
        cloud = type(self)(self.parameters, log_weights, (paths,), ends, self.log_evidence + gain)
        object.__setattr__(cloud, "_memo", self._memo)
        return cloud

    def reweighted(self, log_increments: Floats) -> Self:
        log_weights = self.log_weights + log_increments
        peak = log_weights.max()
        if not np.isfinite(peak):  # NaN anywhere lands here too
            raise FloatingPointError(f"the particle weights are not finite: the largest is {peak}")
        gain = float(peak + np.log(np.exp(log_weights - peak).sum()))
        evidence = self.log_evidence + gain
        return type(self)(self.parameters, log_weights - gain, self.paths, self.ends, evidence)

    def plus_evidence(self, log_factor: float) -> Self:
        """It keeps what has been worked out of the particles."""
        cloud = object.__new__(type(self))
        vars(cloud).update(vars(self), log_evidence=self.log_evidence + log_factor)
        return cloud

    def resampled(self, ancestors: Indices) -> Self:
        size = sum(block.size for paths in self.paths for block in paths.blocks)
        return replace(
            self,
            parameters=self.parameters.take(ancestors, axis=1),
            log_weights=_equal(self.particles),
            paths=tuple(each(lambda k: self.paths[k].select(ancestors), len(self.paths), size)),
            ends=self.ends.take(ancestors, axis=2),
        )


def _equal(particles: int) -> Floats:
    return np.full(particles, -np.log(particles))


def _families(parameters: Floats) -> Indices:
    return np.unique(parameters.sum(axis=0), return_inverse=True)[1]

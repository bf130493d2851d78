"""The weighted sample of parameters and paths."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tempervol.engine.arrays import Array, Floats, Indices, Singles
from tempervol.engine.kernels.elementary import EXP_LIMIT
from tempervol.engine.kernels.threads import each
from tempervol.engine.lazy import cached_property
from tempervol.engine.smc.paths import Paths

_NO_SPREAD = 1e-7  # as a share of a parameter's size: what single precision can tell apart


@dataclass(frozen=True)
class Cloud:
    """M particles. A step of the sampler returns a new cloud and leaves the old one as it was."""

    parameters: Floats  # (parameters, particles)
    log_weights: Floats  # (particles,), normalised
    paths: tuple[Paths, ...]  # one for each latent process
    ends: Singles  # (processes, draws, particles): draws of the last states, to forecast from
    log_evidence: float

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
        _, families = np.unique(self.parameters.sum(axis=0), return_inverse=True)
        return float(1 / np.square(np.bincount(families, self.weights)).sum())

    @cached_property
    def is_finite(self) -> bool:
        parts = self.parameters, self.weights, self.ends
        return math.isfinite(self.log_evidence) and all(np.isfinite(part).all() for part in parts)

    @cached_property
    def has_collapsed(self) -> bool:
        """Whether it cannot be a posterior, whatever its ESS: it is not finite, its states have
        run beyond any volatility, or its particles agree on a parameter to the last digits."""
        if not self.is_finite:
            return True
        astray = (np.abs(self.ends) > EXP_LIMIT).any(axis=(0, 1))
        means = self.parameters @ self.weights
        variances = np.square(self.parameters - means[:, None]) @ self.weights
        return bool(self.weights @ astray > 0.5 or (variances <= (_NO_SPREAD * means) ** 2).any())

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
        cloud = copy(self)
        object.__setattr__(cloud, "log_evidence", self.log_evidence + log_factor)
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

"""The weighted sample of parameters and paths."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tempervol.engine.arrays import Array, Floats, Indices, Singles
from tempervol.engine.smc.paths import Paths


@dataclass(frozen=True)
class Cloud:
    """M members. A step of the sampler returns a new cloud and leaves the old one as it was."""

    parameters: Floats  # (parameters, members)
    log_weights: Floats  # (members,), normalised
    paths: Paths
    ends: Singles  # (draws, members): draws of the last state, which forecasts start from
    log_evidence: float

    @classmethod
    def equally_weighted(cls, parameters: Floats, paths: Paths) -> Self:
        members = parameters.shape[1]
        return cls(parameters, _equal(members), paths, np.empty((0, members), np.float32), 0.0)

    @property
    def members(self) -> int:
        return len(self.log_weights)

    @property
    def weights(self) -> Floats:
        return np.exp(self.log_weights)

    @property
    def diversity(self) -> float:
        """The ESS when members with the same parameters count as one."""
        _, families = np.unique(self.parameters.sum(axis=0), return_inverse=True)
        return effective_size(np.bincount(families, self.weights).astype(np.float64))

    def head(self) -> dict[str, Array]:
        """Everything but the paths, by name."""
        names = ("parameters", "log_weights", "ends", "log_evidence")
        return {name: np.asarray(getattr(self, name)) for name in names}

    @classmethod
    def from_head(cls, head: Mapping[str, Array], paths: Paths) -> Self:
        evidence = float(head["log_evidence"])
        return cls(head["parameters"], head["log_weights"], paths, head["ends"], evidence)

    def reweighted(self, log_increments: Floats) -> Self:
        log_weights = self.log_weights + log_increments
        peak = log_weights.max()
        if not np.isfinite(peak):  # NaN anywhere lands here too
            raise FloatingPointError(f"the particle weights are not finite: the largest is {peak}")
        gain = float(peak + np.log(np.exp(log_weights - peak).sum()))
        return replace(self, log_weights=log_weights - gain, log_evidence=self.log_evidence + gain)

    def plus_evidence(self, log_factor: float) -> Self:
        return replace(self, log_evidence=self.log_evidence + log_factor)

    def resampled(self, ancestors: Indices) -> Self:
        return replace(
            self,
            parameters=self.parameters.take(ancestors, axis=1),
            log_weights=_equal(self.members),
            paths=self.paths.select(ancestors),
            ends=self.ends[:, ancestors],
        )


def _equal(members: int) -> Floats:
    return np.full(members, -np.log(members))


def effective_size(weights: Floats) -> float:
    """The effective sample size (ESS) of weights that sum to one."""
    return float(1 / np.square(weights).sum())

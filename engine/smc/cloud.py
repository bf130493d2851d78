"""The weighted sample of parameters and paths."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tempervol.engine.arrays import Floats, Indices, Singles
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

    def reweighted(self, log_increments: Floats) -> Self:
        log_weights = self.log_weights + log_increments
        peak = log_weights.max()
        if not np.isfinite(peak):  # NaN anywhere lands here too
            raise FloatingPointError(f"the particle weights are not finite: the largest is {peak}")
        gain = float(peak + np.log(np.exp(log_weights - peak).sum()))
        return replace(self, log_weights=log_weights - gain, log_evidence=self.log_evidence + gain)

    def resampled(self, ancestors: Indices) -> Self:
        return replace(
            self,
            parameters=self.parameters[:, ancestors],
            log_weights=_equal(self.members),
            paths=self.paths.select(ancestors),
            ends=self.ends[:, ancestors],
        )


def _equal(members: int) -> Floats:
    return np.full(members, -np.log(members))


def effective_size(weights: Floats) -> float:
    """The effective sample size (ESS) of weights that sum to one."""
    return float(1 / np.square(weights).sum())

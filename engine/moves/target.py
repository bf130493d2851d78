"""What a move for one process is given, and what it promises."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.kernels.process import Sites
from tempervol.engine.structures.process import VolatilityProcess
from tempervol.engine.structures.structure import Tilt
from tempervol.engine.variational.student import Student


@dataclass(frozen=True)
class Target:
    """A process's posterior, under the tempered likelihood in `sites`, not yet approximated."""

    process: VolatilityProcess
    sites: Sites
    shape: Student  # about how its free parameters are spread, for scaling proposals
    tilt: Tilt | None = None

    def log_prior(self, free: Floats) -> Floats:
        density = self.process.prior.log_density(free)
        return density + self.tilt(self.process.prior.natural(free)) if self.tilt else density


class Move(Protocol):
    """One is made for each process at each stage, so it may tune itself on its first call."""

    def __call__(
        self, target: Target, parameters: Floats, path: Singles, rng: np.random.Generator
    ) -> tuple[Floats, Singles]:
        """Update `path` (groups, steps, 16) in place. Returns the new parameters, and draws of the
        last state as a block (groups, draws, 16)."""

"""Hamiltonian Monte Carlo for the path, then theta given the path.

It tunes itself at each stage on trial trajectories, which are thrown away.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.kernels.hamiltonian import trajectories
from tempervol.engine.kernels.layout import flat, from_lanes, to_lanes
from tempervol.engine.kernels.simd import LANES
from tempervol.engine.moves import gibbs
from tempervol.engine.moves.guided import Guided
from tempervol.engine.moves.target import Target

ACCEPTANCE = 0.7
_PILOT_GROUPS, _PILOT_ROUNDS = 2, 12


@dataclass
class Hamiltonian:
    """Adaptation I keeps the number of leapfrog steps, and tunes their size to an acceptance rate.
    II gives each particle its own size and number, favouring those that travel furthest per step.
    """

    leapfrog_steps: int
    adaptation: Literal["I", "II"]
    guided: bool  # whether theta also moves with the path's noise fixed
    tuning: Floats | None = None  # (2, particles): step sizes, and numbers of steps

    def __call__(
        self, target: Target, parameters: Floats, path: Singles, rng: np.random.Generator
    ) -> tuple[Floats, Singles]:
        laws, particles = target.process.laws(parameters), parameters.shape[1]
        if self.tuning is None:
            self.tuning = self._tune(target, laws, path, particles, rng)
        tuning = rng.permutation(self.tuning, axis=1)
        tuning[0] *= rng.uniform(0.8, 1.2, particles)  # a fixed length could be a whole period
        thresholds = flat(np.log(1 - rng.random(particles)), np.float64)
        trajectories(laws, target.sites, path, to_lanes(tuning), thresholds, rng)
        if self.guided:
            parameters = Guided.fitted(target, parameters).update_parameters(parameters, path, rng)
        else:
            parameters = gibbs.update_parameters(target, parameters, path, rng)
        return parameters, path[:, -1:]

    def _tune(
        self, target: Target, laws: Singles, path: Singles, particles: int, rng: np.random.Generator
    ) -> Floats:
        pilot = min(_PILOT_GROUPS * LANES, particles)
        size = float(path.shape[1] ** -0.25)
        for done in range(_PILOT_ROUNDS):  # Robbins-Monro
            tuning = np.array(
                [size * rng.uniform(0.8, 1.2, pilot), np.full(pilot, self.leapfrog_steps)]
            )
            acceptance, _ = _try(target, laws, path, tuning, rng)
            size = min(size * np.exp(2 * (acceptance.mean() - ACCEPTANCE) / (1 + done / 3)), 1.5)
        if self.adaptation == "I":
            return np.tile([[size], [self.leapfrog_steps]], particles)
        counts = rng.integers(1, self.leapfrog_steps + 1, particles)
        tuning = np.array([size * rng.uniform(0.2, 1.5, particles), counts])
        acceptance, distance = _try(target, laws, path, tuning, rng)
        merit = acceptance * distance / counts + 1e-300
        return tuning[:, rng.choice(particles, particles, p=merit / merit.sum())]


def _try(
    target: Target, laws: Singles, path: Singles, tuning: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each trial's chance of acceptance, and its squared distance. The path stays as it is."""
    by_lane = to_lanes(tuning)
    never = np.full(by_lane[:, 0].shape, np.inf)
    outcome = trajectories(laws, target.sites, path[: len(by_lane)], by_lane, never, rng)
    lost, distance = from_lanes(outcome, tuning.shape[1])
    finite = np.isfinite(lost) & np.isfinite(distance)  # a trajectory that diverged is refused
    return np.exp(np.where(finite, np.minimum(lost, 0), -np.inf)), np.where(finite, distance, 0)

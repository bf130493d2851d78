"""What the variants of the sampler have in common: sweeps, and the paper's two bridges."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.kernels.threads import each
from tempervol.engine.moves.hamiltonian import Hamiltonian
from tempervol.engine.moves.hybrid import Hybrid
from tempervol.engine.moves.particle_gibbs import ParticleGibbs
from tempervol.engine.moves.pmmh import PMMH
from tempervol.engine.moves.target import Move, Target
from tempervol.engine.samplers import duan_fulop, windows
from tempervol.engine.samplers.settings import Sampler
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.paths import Paths
from tempervol.engine.smc.streams import Streams
from tempervol.engine.smc.tempering import OnStage, Reweighting, Schedule, TemperingResult, temper
from tempervol.engine.structures.structure import Likelihood, Structure, Window
from tempervol.engine.variational.student import Student

_FEWEST_SWEEPS, _MOST_SWEEPS = 2, 8
_FORGOTTEN = 0.3  # the correlation with its start at which a parameter has moved enough


class Variant(ABC):
    """`sampler` must have its defaults filled in."""

    def __init__(self, structure: Structure, sampler: Sampler) -> None:
        self.structure, self.sampler = structure, sampler
        self.particles, self.filter_particles = (
            sampler.particles or 0,
            sampler.filter_particles or 0,
        )

    @cached_property
    @abstractmethod
    def schedule(self) -> Schedule:
        """For a new row. A batch is always tempered, and moved at every stage."""

    @property
    def window_particles(self) -> int:
        """For the guided conditional filter, which the tuned variant runs whatever its move."""
        return self.filter_particles if self.sampler.move == "pg" else 4

    def begin(self, streams: Streams) -> Cloud:
        """The cloud before any observation. Its ends are a step before the first."""
        unseen = Likelihood(np.zeros(1), np.zeros(1), np.zeros((1, 0)), np.zeros(1, bool))
        window = self._from_prior(unseen, streams)
        paths = [Paths(stride) for stride in self.structure.strides]
        return windows.with_ends(Cloud.equally_weighted(window.parameters, paths), window, [])

    def fit(
        self, likelihood: Likelihood, streams: Streams, on_stage: OnStage | None
    ) -> TemperingResult:
        """Density tempering: the posterior given all the observations, from the prior."""
        schedule = Schedule(self.schedule.ess_target, self.schedule.resample)
        if isinstance(move := self.new_move(), PMMH):
            bridge = duan_fulop.Bridge(self.structure, likelihood, move, self.sampler.moves)
            return bridge.cross(self.particles, schedule, streams, on_stage)
        window = self._from_prior(likelihood, streams)
        paths = [*map(Paths.from_whole, self.structure.strides, window.paths)]
        cloud = Cloud.equally_weighted(window.parameters, paths)
        return temper(cloud, AllRows(self, likelihood), schedule, streams, on_stage)

    @abstractmethod
    def update(
        self, cloud: Cloud, likelihood: Likelihood, streams: Streams, on_stage: OnStage | None
    ) -> TemperingResult:
        """Data tempering: add the likelihood's newest row to a cloud that has the rest."""

    def new_move(self) -> Move:
        sampler, guided = self.sampler, self.sampler.variant == "tuned"
        if sampler.move == "hmc":
            return Hamiltonian(sampler.leapfrog_steps or 0, sampler.adaptation or "I", guided)
        if sampler.move == "phs":
            return Hybrid(self.filter_particles, tuple(sampler.pmmh_parameters or ()) or None)
        return (PMMH if sampler.move == "pmmh" else ParticleGibbs)(self.filter_particles, guided)

    def move(
        self,
        cloud: Cloud,
        likelihood: Likelihood,
        rng: np.random.Generator,
        moves: Sequence[Move] | None = None,
    ) -> Cloud:
        """The full move: sweeps over all the parameters and whole paths. It uses up the cloud."""
        window = windows.whole(cloud, likelihood)
        moves = moves or [self.new_move() for _ in self.structure.processes]
        before = now = self.free(window.parameters)
        for done in range(1, (self.sampler.moves or _MOST_SWEEPS) + 1):
            ends = self.sweep(window, moves, [*map(Student.like, now)], rng)
            now = self.free(window.parameters)
            enough = not self.sampler.moves and done >= _FEWEST_SWEEPS
            if enough and _memory(np.concatenate(before), np.concatenate(now)) < _FORGOTTEN:
                break
        return windows.with_ends(windows.with_whole(cloud, window), window, ends)

    def sweep(
        self,
        window: Window,
        moves: Sequence[Move],
        shapes: Sequence[Student],
        rng: np.random.Generator,
    ) -> list[Singles]:
        """Update the structure's own unknowns, then each process. Returns the processes' ends."""
        structure = self.structure
        structure.condition(window, rng, learn=True)
        generators = rng.spawn(len(moves))

        def move_process(k: int) -> Singles:
            process, rows = structure.processes[k], structure.rows[k]
            sites = process.sites(structure.observed(window, k))
            target = Target(process, sites, shapes[k], structure.tilt(window, k))
            parameters = window.parameters[rows]
            parameters[:], ends = moves[k](target, parameters, window.paths[k], generators[k])
            return ends

        return each(move_process, len(moves), 4 * sum(path.size for path in window.paths))

    def free(self, parameters: Floats) -> list[Floats]:
        """Each process's parameters on their free scales."""
        pairs = zip(self.structure.processes, self.structure.rows, strict=False)
        return [process.prior.free(parameters[rows]) for process, rows in pairs]

    def _from_prior(self, likelihood: Likelihood, streams: Streams) -> Window:
        rng = streams.start()
        window = Window(self.structure.draw(self.particles, rng), [], likelihood)
        window.paths = windows.draw(self.structure, window, rng)
        return window


@dataclass(frozen=True)
class AllRows:
    """The prior times a power of the whole likelihood."""

    variant: Variant
    likelihood: Likelihood

    def reweighting(self, cloud: Cloud, exponent: float, rng: np.random.Generator) -> Reweighting:
        log_likelihood = self.variant.structure.log_likelihood(self._tempered_part(cloud))
        now = log_likelihood(exponent)
        return lambda higher: cloud.reweighted(log_likelihood(higher) - now)

    def move(self, cloud: Cloud, exponent: float, rng: np.random.Generator) -> Cloud:
        return self.variant.move(cloud, self.likelihood.tempered(exponent), rng)

    def _tempered_part(self, cloud: Cloud) -> Window:
        return windows.whole(cloud, self.likelihood)


class NewestRow(AllRows):
    """The last posterior times a power of the newest row's likelihood."""

    def move(self, cloud: Cloud, exponent: float, rng: np.random.Generator) -> Cloud:
        return self.variant.move(cloud, self.likelihood.tempered(exponent, first=-1), rng)

    def _tempered_part(self, cloud: Cloud) -> Window:
        return windows.newest(self.variant.structure, windows.recent(cloud, self.likelihood))


def _memory(before: Floats, after: Floats) -> float:
    """The highest correlation that any parameter has kept with its earlier value."""
    before, after = (draws - draws.mean(axis=1, keepdims=True) for draws in (before, after))
    scale = np.sqrt(np.square(before).sum(axis=1) * np.square(after).sum(axis=1))
    kept = np.divide(
        (before * after).sum(axis=1), scale, out=np.ones(len(scale)), where=scale > 1e-20
    )
    return float(kept.max())

"""Runs a variant's sweep as plain Markov chains, one to a lane."""

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.kernels.layout import select_particles
from tempervol.engine.samplers.base import Variant
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.structures.structure import Likelihood, Window
from tempervol.engine.variational.student import Student


def run(
    variant: Variant,
    pilot: Cloud,
    likelihood: Likelihood,
    chains: int,
    iterations: int,
    rng: np.random.Generator,
) -> Floats:
    """Draws shaped (parameters, iterations, chains). The `pilot` cloud gives the starting points,
    and the shapes of the proposals, which then stay fixed."""
    shapes = [*map(Student.like, variant.free(pilot.parameters))]
    starts = np.arange(chains) * pilot.particles // chains
    paths = [select_particles(each.blocks, starts) for each in pilot.paths]
    window = Window(pilot.parameters.take(starts, axis=1), paths, likelihood)
    moves = [variant.new_move() for _ in shapes]
    draws = np.empty((len(window.parameters), iterations, chains))
    for iteration in range(iterations):
        variant.sweep(window, moves, shapes, rng)
        draws[:, iteration] = window.parameters
    return draws

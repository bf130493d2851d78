"""The short way through an update of one process, for a row that needs no resampling.

It is one stage of data tempering with no move after it: the recent states are transported, and
their noise waits for the next full move. Ninety-nine rows in a hundred go this way.
"""

import numpy as np

from tempervol.engine.arrays import Singles
from tempervol.engine.kernels.interruption import look_up
from tempervol.engine.kernels.new_row import absorb_row
from tempervol.engine.kernels.particle_filter import END_DRAWS
from tempervol.engine.kernels.simd import LANES
from tempervol.engine.samplers.base import Variant
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.paths import SPILL, WINDOW
from tempervol.engine.smc.streams import Streams
from tempervol.engine.smc.tempering import TemperingResult
from tempervol.engine.structures.process import VolatilityProcess
from tempervol.engine.structures.structure import Likelihood, Structure
from tempervol.engine.variational.guide import FEWEST_WITH_A_MEAN


def is_plain(structure: Structure) -> bool:
    """Whether it is one process, with a state for each return, and no other parameters."""
    return structure.traits.shared_residuals and structure.strides == [1]


def laws_of(process: VolatilityProcess, cloud: Cloud) -> Singles:
    return cloud.once("laws", process.table)


def suits(variant: Variant, cloud: Cloud, likelihood: Likelihood) -> bool:
    """There must be states before the window, and enough returns in it to fit a guide to."""
    if not (is_plain(variant.structure) and variant.sampler.tempering):
        return False
    lately = int(np.count_nonzero(likelihood.present[-WINDOW:-1]))
    return len(cloud.paths[0].blocks) > 1 and lately >= FEWEST_WITH_A_MEAN


def absorb(
    variant: Variant, cloud: Cloud, likelihood: Likelihood, streams: Streams
) -> TemperingResult | None:
    """None if the row would take the ESS below its target."""
    look_up()
    (process,), (paths,), particles = variant.structure.processes, cloud.paths, cloud.particles
    recent, settled = paths.recent, []
    if (steps := recent.shape[1] + 1) >= WINDOW + SPILL:
        steps, settled = WINDOW, [recent[:, : steps - WINDOW].copy()]
    before = (*paths.blocks[-2:-1], *settled)[-1][:, -1:].copy()
    values, measurements = likelihood.values, likelihood.measurements
    data = likelihood.present, values, values[:0] if measurements is None else measurements

    moved, log_weights = np.empty((len(recent), steps, LANES), np.float32), np.empty(particles)
    ends = np.empty((1, END_DRAWS, particles), np.float32)
    laws, weights = laws_of(process, cloud).copy(), (cloud.weights, cloud.log_weights)
    out = moved, log_weights, ends[0]
    gain, ess = absorb_row(laws, process.form, data, before, recent, weights, streams.seed, out)
    if not ess >= variant.schedule.ess_target * particles:
        return None
    cloud = cloud.after_row(log_weights, paths.with_recent(*settled, moved), ends, gain)
    return TemperingResult(cloud, int(likelihood.present[-1]), ess)

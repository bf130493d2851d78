"""The short way through an update of one process, for a row that needs no resampling.

It makes the draws that data tempering would, in one stage, and leaves out the bookkeeping that
only several stages need. Ninety-nine rows in a hundred go this way.
"""

from tempervol.engine.kernels.generator import seed_streams
from tempervol.engine.kernels.guiding import typical_law
from tempervol.engine.kernels.layout import flat, from_lanes
from tempervol.engine.kernels.process import continued
from tempervol.engine.kernels.whitening import draw_paths, transport_paths
from tempervol.engine.samplers.base import Variant
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.paths import SPILL, WINDOW
from tempervol.engine.smc.streams import Streams
from tempervol.engine.smc.tempering import TemperingResult
from tempervol.engine.structures.structure import Likelihood
from tempervol.engine.variational.guide import shared_guide


def suits(variant: Variant, likelihood: Likelihood) -> bool:
    structure = variant.structure
    plain = structure.traits.shared_residuals and structure.strides == [1]
    return plain and variant.sampler.tempering and len(likelihood) > 1 and likelihood.present[-1]


def absorb(
    variant: Variant, cloud: Cloud, likelihood: Likelihood, streams: Streams
) -> TemperingResult | None:
    """None if the row would take the ESS below its target."""
    (process,), (paths,), particles = variant.structure.processes, cloud.paths, cloud.particles
    laws, sites = (
        process.laws(cloud.parameters),
        process.sites(likelihood[-WINDOW - SPILL :].observed),
    )
    newest = continued(laws, sites, flat(paths.last(particles)), 2)
    paths = paths.extended(draw_paths(newest, process.unseen_row, streams.start()))
    path = paths.recent
    if len(paths.blocks) > 1:
        laws = continued(laws, sites, flat(paths.last(particles, -2)), path.shape[1] + 1)

    sites, typical = sites.last(path.shape[1]), typical_law(laws, cloud.weights)
    older = sites._replace(exponent=sites.exponent.copy())
    older.exponent[-1] = 0
    old, new = (shared_guide(process, typical, each).sites for each in (older, sites))
    cloud = cloud.reweighted(transport_paths((laws, old), (laws, new), path, None)[:particles])
    if cloud.ess < variant.schedule.ess_target * particles:
        return None

    guide = shared_guide(process, typical_law(laws, cloud.weights), sites)
    seeds = seed_streams(streams.finish(), len(path))
    ends = from_lanes(guide.filter(variant.window_particles).renew(laws, seeds, path), particles)
    renewed = Cloud(cloud.parameters, cloud.log_weights, (paths,), ends[None], cloud.log_evidence)
    return TemperingResult(renewed, 1, cloud.ess)

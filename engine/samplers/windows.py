"""Opens a cloud, or the end of it, for moves to work on, and closes it again."""

from dataclasses import replace

import numpy as np

from tempervol.engine.arrays import Singles
from tempervol.engine.kernels.layout import from_lanes, group_count
from tempervol.engine.kernels.simd import LANES
from tempervol.engine.kernels.threads import each
from tempervol.engine.kernels.whitening import draw_paths
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.paths import Paths
from tempervol.engine.structures.process import Observed
from tempervol.engine.structures.structure import Likelihood, Stretch, Structure


def whole(cloud: Cloud, likelihood: Likelihood) -> Stretch:
    """Its paths may be the cloud's own: change them only if it has just been resampled."""
    size = len(likelihood) * cloud.members * len(cloud.paths) // 8
    paths = each(lambda k: cloud.paths[k].whole(), len(cloud.paths), size)
    return Stretch(cloud.parameters.copy(), paths, likelihood)


def with_whole(cloud: Cloud, stretch: Stretch) -> Cloud:
    pairs = zip(cloud.paths, stretch.paths, strict=True)
    paths = tuple(Paths.from_whole(old.stride, new) for old, new in pairs)
    return replace(cloud, parameters=stretch.parameters, paths=paths)


def recent(cloud: Cloud, likelihood: Likelihood) -> Stretch:
    """The last block of each path. Its parameters are the cloud's own: do not change them."""
    rows = cloud.paths[0].recent.shape[1] // cloud.paths[0].stride
    stretch = Stretch(cloud.parameters, [p.recent.copy() for p in cloud.paths], likelihood[-rows:])
    if rows < len(likelihood):
        stretch.before = [paths.last(cloud.members, block=-2) for paths in cloud.paths]
        stretch.lead = likelihood[-rows - 1 : -rows]
    return stretch


def with_recent(cloud: Cloud, stretch: Stretch) -> Cloud:
    pairs = zip(cloud.paths, stretch.paths, strict=True)
    return replace(cloud, paths=tuple(old.with_recent(new) for old, new in pairs))


def newest(structure: Structure, stretch: Stretch) -> Stretch:
    """The stretch's last row alone."""
    if len(stretch.likelihood) == 1:
        return replace(stretch)
    pairs = list(zip(stretch.paths, structure.strides, strict=True))
    return Stretch(
        stretch.parameters,
        [np.ascontiguousarray(path[:, -stride:]) for path, stride in pairs],
        stretch.likelihood[-1:],
        [path[:, -stride - 1].ravel()[: stretch.members] for path, stride in pairs],
        stretch.likelihood[-2:-1],
    )


def draw(structure: Structure, stretch: Stretch, rng: np.random.Generator) -> list[Singles]:
    """Paths over the stretch's rows from the chains' own laws. Other processes are left at zero:
    weights integrate them out, and moves draw them first."""
    rows = len(stretch.likelihood)
    unseen = Observed.of(np.zeros(rows), np.zeros(rows))
    paths = [
        draw_paths(structure.laws(stretch, k), chain.sites(unseen), rng)
        for k, chain in enumerate(structure.chains)
    ]
    shape = (structure.other_paths, group_count(stretch.members), rows, LANES)
    return paths + list(np.zeros(shape, np.float32))


def extended(
    structure: Structure, cloud: Cloud, data: Likelihood, rng: np.random.Generator
) -> Cloud:
    """With states for the last row of the data, drawn from their own transitions."""
    row = Stretch(cloud.parameters, [], data[-1:])
    if len(data) > 1:
        row.before, row.lead = [paths.last(cloud.members) for paths in cloud.paths], data[-2:-1]
    pairs = zip(cloud.paths, draw(structure, row, rng), strict=True)
    return replace(cloud, paths=tuple(paths.extended(states) for paths, states in pairs))


def with_ends(cloud: Cloud, stretch: Stretch, ends: list[Singles]) -> Cloud:
    """`ends` are blocks of draws for the first paths. The others end where they are."""
    blocks = np.broadcast_arrays(*ends, *(path[:, -1:] for path in stretch.paths[len(ends) :]))
    return replace(cloud, ends=np.array([from_lanes(block, cloud.members) for block in blocks]))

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
from tempervol.engine.structures.structure import Likelihood, Structure, Window


def whole(cloud: Cloud, likelihood: Likelihood) -> Window:
    """Its paths may be the cloud's own: change them only if it has just been resampled."""
    size = len(likelihood) * cloud.particles * len(cloud.paths) // 8
    paths = each(lambda k: cloud.paths[k].whole(), len(cloud.paths), size)
    return Window(cloud.parameters.copy(), paths, likelihood)


def with_whole(cloud: Cloud, window: Window) -> Cloud:
    pairs = zip(cloud.paths, window.paths, strict=True)
    paths = tuple(Paths.from_whole(old.stride, new) for old, new in pairs)
    return replace(cloud, parameters=window.parameters, paths=paths)


def recent(cloud: Cloud, likelihood: Likelihood) -> Window:
    """The last block of each path. Its parameters are the cloud's own: do not change them."""
    rows = cloud.paths[0].recent.shape[1] // cloud.paths[0].stride
    window = Window(cloud.parameters, [p.recent.copy() for p in cloud.paths], likelihood[-rows:])
    if rows < len(likelihood):
        window.before = [paths.last(cloud.particles, block=-2) for paths in cloud.paths]
        window.lead = likelihood[-rows - 1 : -rows]
    return window


def with_recent(cloud: Cloud, window: Window) -> Cloud:
    pairs = zip(cloud.paths, window.paths, strict=True)
    return replace(cloud, paths=tuple(old.with_recent(new) for old, new in pairs))


def newest(structure: Structure, window: Window) -> Window:
    """The window's last row alone."""
    if len(window.likelihood) == 1:
        return replace(window)
    pairs = list(zip(window.paths, structure.strides, strict=True))
    return Window(
        window.parameters,
        [np.ascontiguousarray(path[:, -stride:]) for path, stride in pairs],
        window.likelihood[-1:],
        [path[:, -stride - 1].ravel()[: window.particles] for path, stride in pairs],
        window.likelihood[-2:-1],
    )


def draw(structure: Structure, window: Window, rng: np.random.Generator) -> list[Singles]:
    """Paths over the window's rows from the processes' own laws. Other processes are left at zero:
    weights integrate them out, and moves draw them first."""
    rows = len(window.likelihood)
    unseen = Observed.of(np.zeros(rows), np.zeros(rows))
    paths = [
        draw_paths(structure.laws(window, k), process.sites(unseen), rng)
        for k, process in enumerate(structure.processes)
    ]
    shape = (structure.other_paths, group_count(window.particles), rows, LANES)
    return paths + list(np.zeros(shape, np.float32))


def extended(
    structure: Structure, cloud: Cloud, data: Likelihood, rng: np.random.Generator
) -> Cloud:
    """With states for the last row of the data, drawn from their own transitions."""
    row = Window(cloud.parameters, [], data[-1:])
    if len(data) > 1:
        row.before, row.lead = [paths.last(cloud.particles) for paths in cloud.paths], data[-2:-1]
    pairs = zip(cloud.paths, draw(structure, row, rng), strict=True)
    return replace(cloud, paths=tuple(paths.extended(states) for paths, states in pairs))


def with_ends(cloud: Cloud, window: Window, ends: list[Singles]) -> Cloud:
    """`ends` are blocks of draws for the first paths. The others end where they are."""
    blocks = np.broadcast_arrays(*ends, *(path[:, -1:] for path in window.paths[len(ends) :]))
    return replace(cloud, ends=np.array([from_lanes(block, cloud.particles) for block in blocks]))

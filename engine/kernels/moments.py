"""The sums over a path that its AR(1) density depends on."""

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.kernels.compiler import kernel
from tempervol.engine.kernels.simd import LANES, doubles, load, store, widen
from tempervol.engine.kernels.threads import launch


def path_sums(paths: Singles) -> Floats:
    """Shaped (groups, 5, 16): x[1], x[T], and the sums of x[t], x[t]^2 and x[t] x[t - 1]."""
    sums = np.empty((len(paths), 5, LANES))
    launch(_add_up, len(paths), paths.size // 8, paths, sums)
    return sums


@kernel
def _add_up(first: int, stop: int, paths: Singles, sums: Floats) -> None:
    for group in range(first, stop):
        path, out = paths[group], sums[group]
        last = total = squares = products = doubles(0)
        for t in range(len(path)):
            x = widen(load(path, t))
            total, squares, products, last = total + x, squares + x * x, products + x * last, x
        store(out, 0, widen(load(path, 0)))
        store(out, 1, last)
        store(out, 2, total)
        store(out, 3, squares)
        store(out, 4, products)

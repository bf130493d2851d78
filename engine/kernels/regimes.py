"""The forward filter and backward sampler of a two-state Markov chain of means.

`settings` (groups, 5, 16) holds the two means, the two probabilities of staying, and the
probability that the first step is in the upper regime. Regimes are stored as 0 and 1.
"""

import numpy as np

from tempervol.engine.arrays import Floats, Singles, Words
from tempervol.engine.kernels.compiler import kernel
from tempervol.engine.kernels.elementary import exp, floored, log, maximum
from tempervol.engine.kernels.generator import seed_streams, uniform
from tempervol.engine.kernels.process import LOG_TWO_PI
from tempervol.engine.kernels.simd import LANES, doubles, load, singles, store, where, widen
from tempervol.engine.kernels.threads import launch


def filter_regimes(
    settings: Singles,
    values: Floats,
    exponents: Floats,
    states: Singles,
    draw: tuple[Singles, np.random.Generator] | None = None,
) -> Floats:
    """Each lane's tempered log likelihood with the regimes summed out.

    With `draw`, a block and a generator, the block is filled with regimes given the states.
    """
    groups, steps, _ = states.shape
    regimes = draw[0] if draw else np.empty((groups, 0, LANES), np.float32)
    streams = seed_streams(draw[1], groups) if draw else np.empty((groups, 4, LANES), np.uint32)
    totals, data = np.empty((groups, LANES)), (values.astype("f4"), exponents.astype("f4"))
    inputs = settings, *data, states, streams, regimes, totals
    launch(_filter, groups, states.size, *inputs, scratch=[(2, steps)])
    return totals.ravel()


@kernel
def _filter(
    first: int,
    stop: int,
    settings: Singles,
    values: Singles,
    exponents: Singles,
    states: Singles,
    streams: Words,
    regimes: Singles,
    totals: Floats,
    filtered: Singles,
) -> None:
    for group in range(first, stop):
        rows, total = settings[group], doubles(0)
        low_stays, high_stays, high = load(rows, 2), load(rows, 3), load(rows, 4)
        low = 1 - high
        for t in range(len(values)):
            x, half = floored(load(states[group], t)), -0.5 * load(exponents, t)
            below, above = load(values, t) - load(rows, 0), load(values, t) - load(rows, 1)
            sharpness = half * exp(0 - x)
            below, above = sharpness * below * below, sharpness * above * above
            peak = maximum(below, above)
            low, high = low * exp(below - peak), high * exp(above - peak)
            mass = low + high
            total += widen(peak + log(mass) + half * (LOG_TWO_PI + x))
            low, high = low / mass, high / mass
            store(filtered[0], t, low)
            store(filtered[1], t, high)
            low, high = (
                low * low_stays + high * (1 - high_stays),
                low * (1 - low_stays) + high * high_stays,
            )
        store(totals, group, total)

        from_low = from_high = singles(1)
        for t in range(regimes.shape[1] - 1, -1, -1):
            low, high = from_low * load(filtered[0], t), from_high * load(filtered[1], t)
            is_high = (low + high) * uniform(streams[group]) < high
            store(regimes[group], t, where(is_high, singles(1), 0))
            from_low = where(is_high, 1 - low_stays, low_stays)
            from_high = where(is_high, high_stays, 1 - high_stays)

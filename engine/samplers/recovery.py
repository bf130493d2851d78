"""The safety net: a cloud that collapses is replaced by a batch fit of the rows so far.

It depends on nothing but the seed and the rows, so a replay recovers in the same way. Each
function returns its result, and whether that came from the net.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from numpy.linalg import LinAlgError

from tempervol.engine.blas import one_blas_thread
from tempervol.engine.samplers.base import Variant
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.streams import Streams
from tempervol.engine.smc.tempering import OnStage, TemperingResult
from tempervol.engine.structures.structure import Likelihood

_ATTEMPTS = 2


def fit(
    variant: Variant, likelihood: Likelihood, streams: Streams, on_stage: OnStage | None
) -> tuple[TemperingResult, bool]:
    first = _if_finite(partial(variant.fit, likelihood, streams, on_stage))
    if first and not first.cloud.has_collapsed:
        return first, False
    return _refit(variant, likelihood, streams, on_stage, first)


def update(
    variant: Variant,
    cloud: Cloud,
    likelihood: Likelihood,
    streams: Streams,
    on_stage: OnStage | None,
) -> tuple[TemperingResult, bool]:
    """A finite cloud is left as it is if a refit has already failed to mend it, or if tempering
    is off, which is there to show what happens without it."""
    first = _if_finite(partial(variant.update, cloud, likelihood, streams, on_stage))
    excused = cloud.has_collapsed or not variant.sampler.tempering
    if first and (excused or not first.cloud.has_collapsed):
        return first, False
    return _refit(variant, likelihood, streams, on_stage, first)


@one_blas_thread()
def _refit(
    variant: Variant,
    likelihood: Likelihood,
    streams: Streams,
    on_stage: OnStage | None,
    first: TemperingResult | None,
) -> tuple[TemperingResult, bool]:
    """Where the data itself allows no spread, every attempt collapses, and the fit warns of it."""
    found = None
    for attempt in range(1, _ATTEMPTS + 1):
        again = replace(streams, attempt=attempt)
        found = _if_finite(partial(variant.fit, likelihood, again, on_stage)) or found
        if found and not found.cloud.has_collapsed:
            return found, True
    if first:
        return first, False
    if found:
        return found, True
    raise FloatingPointError("the particles are not finite, even in a batch fit of all the rows")


def _if_finite(run: Callable[[], TemperingResult]) -> TemperingResult | None:
    try:
        result = run()
    except (FloatingPointError, LinAlgError):
        return None
    return result if result.cloud.is_finite else None

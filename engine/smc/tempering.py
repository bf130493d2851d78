"""Adaptive tempering: reweight, resample and move, from exponent 0 to exponent 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tempervol.engine.arrays import Floats, Indices
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.streams import Streams

MOST_STAGES = 2000  # the last of them goes all the way, so that an update always ends
_PATIENT_STAGES = 10  # after these, a cloud that has collapsed goes all the way too
_MOST_TRIALS = 60
_SLACK = 0.06  # a step may use up this much less of the ESS than it could

Reweighting = Callable[[float], Cloud]
OnStage = Callable[[int, float], None]  # called with the stage and the exponent it reached


class Bridge(Protocol):
    """A family of targets, indexed by an exponent (the paper's a) from 0 to 1."""

    def reweighting(self, cloud: Cloud, exponent: float, rng: np.random.Generator) -> Reweighting:
        """A function that carries the cloud from this exponent to any higher one."""

    def move(self, cloud: Cloud, exponent: float, rng: np.random.Generator) -> Cloud:
        """Markov moves, which leave this target invariant, on a cloud just resampled."""


@dataclass(frozen=True)
class Schedule:
    ess_target: float  # as a share of the particles
    resample: Callable[[Floats, np.random.Generator], Indices]
    adaptive: bool = True  # otherwise one stage goes all the way
    lazy: bool = False  # skip the last stage's resampling and moves if the ESS is on target


@dataclass(frozen=True)
class TemperingResult:
    cloud: Cloud
    stages: int
    ess: float  # the lowest after any stage's reweighting


def temper(
    cloud: Cloud,
    bridge: Bridge,
    schedule: Schedule,
    streams: Streams,
    on_stage: OnStage | None = None,
) -> TemperingResult:
    target = schedule.ess_target * cloud.particles
    exponent, step, stage, lowest = 0.0, 1.0, 0, math.inf
    while exponent < 1:
        stage, start, rng = stage + 1, exponent, streams.stage(stage + 1)
        reweight = bridge.reweighting(cloud, start, rng)
        lost = stage > _PATIENT_STAGES and cloud.has_collapsed
        if schedule.adaptive and stage < MOST_STAGES and not lost:
            exponent, cloud = _furthest(reweight, start, 1.05 * step, cloud.ess, target)
        else:
            exponent, cloud = 1.0, reweight(1.0)
        step, lowest = exponent - start, min(lowest, cloud.ess)
        if not (schedule.lazy and exponent == 1 and cloud.ess >= target):
            cloud = cloud.resampled(schedule.resample(cloud.weights, rng))
            cloud = bridge.move(cloud, exponent, rng)
        if on_stage:
            on_stage(stage, exponent)
    return TemperingResult(cloud, stage, lowest)


def _furthest(
    reweight: Reweighting, start: float, step: float, ess: float, target: float
) -> tuple[float, Cloud]:
    """The highest exponent, up to 1, at which the ESS is still on target. `step` is a guess.

    The log of the ESS falls about as the square of the step, so rescaling homes in quickly. Where
    that fails, the bracket is halved on a log scale: an outlier's first steps are tiny.

    If no step is small enough, rounding has taken over the weights, as when a model fits some data
    exactly. A long step is then forced, so that the update ends soon, at the cost of a low ESS.
    """
    allowed = max(math.log(ess / target), 1e-9)
    slack = max(_SLACK * allowed, 0.01)
    short, long = 0.0, math.inf
    for trial in range(_MOST_TRIALS):
        if step < min(max(1e-5 * start, 1e-30), (1 - start) / 2):
            exponent = min(max(1.5 * start, 1e-6), 1.0)
            return exponent, reweight(exponent)
        exponent = min(start + step, 1.0)
        step, cloud = exponent - start, reweight(exponent)
        used = math.log(ess / cloud.ess)
        if used <= allowed and (exponent == 1 or used > allowed - slack):
            break
        short, long = (step, long) if used <= allowed else (short, step)
        if used > max(4 * allowed, 2) and not short:
            step /= 2 ** min(trial + 2, 8)
        else:
            step *= math.sqrt(max(allowed - slack / 2, allowed / 2) / max(used, allowed / 100))
        if short and long < math.inf and (trial % 3 == 2 or not short < step < long):
            step = math.sqrt(short * long)
    return exponent, cloud

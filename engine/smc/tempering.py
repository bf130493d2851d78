"""Adaptive tempering: reweight, resample and move, from exponent 0 to exponent 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tempervol.engine.arrays import Floats, Indices
from tempervol.engine.smc.cloud import Cloud, effective_size
from tempervol.engine.smc.streams import Streams

MOST_STAGES = 2000  # the last of them goes all the way, so that an update always ends
_MOST_TRIALS = 40
_ESS_TOLERANCE = 0.01

Reweighting = Callable[[float], Cloud]
OnStage = Callable[[int, float], None]  # called with the stage and the exponent it reached


class Bridge(Protocol):
    """A family of targets, indexed by an exponent (the paper's a) from 0 to 1."""

    def reweighting(self, cloud: Cloud, exponent: float) -> Reweighting:
        """A function that carries the cloud from this exponent to any higher one."""

    def move(self, cloud: Cloud, exponent: float, rng: np.random.Generator) -> Cloud:
        """Markov moves, on an equally weighted cloud, that leave this target invariant."""


@dataclass(frozen=True)
class Schedule:
    ess_target: float  # as a share of the members
    resample: Callable[[Floats, np.random.Generator], Indices]
    adaptive: bool = True  # otherwise one stage goes all the way
    lazy: bool = False  # skip the last stage's resampling and moves if the ESS is on target


@dataclass(frozen=True)
class Crossing:
    cloud: Cloud
    stages: int
    ess: float  # the lowest after any stage's reweighting


def temper(
    cloud: Cloud,
    bridge: Bridge,
    schedule: Schedule,
    streams: Streams,
    on_stage: OnStage | None = None,
) -> Crossing:
    target = schedule.ess_target * cloud.members
    exponent, stage, lowest = 0.0, 0, math.inf
    while exponent < 1:
        stage += 1
        reweight = bridge.reweighting(cloud, exponent)
        cloud = reweight(1.0)
        on_target = effective_size(cloud.weights) >= target
        if on_target or not schedule.adaptive or stage == MOST_STAGES:
            exponent = 1.0
        else:
            exponent, cloud = _furthest(reweight, exponent, target)
        lowest = min(lowest, effective_size(cloud.weights))
        if not (on_target and schedule.lazy):
            rng = streams.stage(stage)
            cloud = cloud.resampled(schedule.resample(cloud.weights, rng))
            cloud = bridge.move(cloud, exponent, rng)
        if on_stage:
            on_stage(stage, exponent)
    return Crossing(cloud, stage, lowest)


def _furthest(reweight: Reweighting, start: float, target: float) -> tuple[float, Cloud]:
    """The exponent at which the ESS meets its target.

    The bisection is on the step's logarithm, because an outlier's first steps are tiny.
    """
    short, long = 0.0, 1 - start
    for trial in range(_MOST_TRIALS):
        step = math.sqrt(short * long) if short else long / 2 ** min(trial + 1, 6)
        cloud = reweight(start + step)
        excess = effective_size(cloud.weights) / target - 1
        if 0 <= excess < _ESS_TOLERANCE:
            break
        short, long = (step, long) if excess > 0 else (short, step)
    return start + step, cloud

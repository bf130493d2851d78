"""What the models that keep a particle cloud have in common."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tempervol.engine.arrays import Array, Floats, Singles
from tempervol.engine.blas import one_blas_thread
from tempervol.engine.data.data import Data
from tempervol.engine.data.observations import Observations
from tempervol.engine.data.units import PERCENT_PER
from tempervol.engine.distributions.parameter_priors import ParameterPrior
from tempervol.engine.distributions.priors import Prior, Priors, in_percent
from tempervol.engine.errors import InvalidInputError, require
from tempervol.engine.forecast.prediction import NO_BASELINE, ProcessHead
from tempervol.engine.kernels.baseline import Baseline
from tempervol.engine.lazy import cached_property
from tempervol.engine.models.fit import Fit, Health, MismatchError, Model, Snapshot
from tempervol.engine.samplers import mcmc, recovery
from tempervol.engine.samplers.base import Variant
from tempervol.engine.samplers.paper import PaperVariant
from tempervol.engine.samplers.settings import Sampler, with_defaults
from tempervol.engine.samplers.tuned import TunedVariant
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.resampling import evenly_spaced
from tempervol.engine.smc.streams import Streams
from tempervol.engine.smc.tempering import OnStage, TemperingResult
from tempervol.engine.structures.process import Drift, VolatilityProcess
from tempervol.engine.structures.structure import Likelihood, Structure

CloudFitType = TypeVar("CloudFitType", bound="CloudFit", covariant=True)

EULER_STEPS = 10


@dataclass(frozen=True, kw_only=True, repr=False)
class SampledModel(Model[CloudFitType], Generic[CloudFitType]):
    """volatility: `ar1`, or `ou` for dx = alpha (mu - x) dt + tau dW by the Euler scheme.
    euler_steps: for `ou`, steps for each return. Default 10.
    drift: for `ou`, a function of (x, mu, alpha) to use in place of alpha (mu - x). numba must be
        able to compile it. The first state keeps the linear process's stationary law.
    """

    prior: Prior | Literal["paper"] = field(default_factory=Prior)
    sampler: Sampler = field(default_factory=Sampler)
    volatility: Literal["ar1", "ou"] = "ar1"
    euler_steps: int | None = None
    drift: Drift | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.volatility in ("ar1", "ou"), "volatility must be ar1 or ou")
        if self.volatility == "ou":
            steps = EULER_STEPS if self.euler_steps is None else self.euler_steps
            require(steps in range(1, 51), "euler_steps must be a whole number from 1 to 50")
            object.__setattr__(self, "euler_steps", steps)
        else:
            require(self.euler_steps is None, 'euler_steps needs "volatility": "ou"')
            require(self.drift is None, 'drift needs "volatility": "ou"')
        self._check()
        object.__setattr__(self, "sampler", with_defaults(self.sampler, **self._preferences()))
        process, chosen = self._structure.processes[0], self.sampler.pmmh_parameters
        for name in chosen or ():
            known = {name for each in self._structure.processes for name in each.prior.names}
            require(
                name in known, f"pmmh_parameters may name {', '.join(sorted(known))}, not {name!r}"
            )
        if process.form.drift:
            require(
                self._is_tuned_pg or (self.sampler.move == "phs" and not chosen),
                "a drift function needs the tuned pg, or phs with its default pmmh_parameters",
            )

    def start(self) -> CloudFitType:
        cloud = self._variant.begin(Streams(self.seed, 0))
        return self._wrap(cloud, self._no_data(), 0)

    @one_blas_thread()
    def mcmc(
        self,
        returns: ArrayLike,
        *,
        covariates: ArrayLike | None = None,
        iterations: int = 1000,
        burn_in: int = 200,
        chains: int = 16,
    ) -> dict[str, Floats]:
        """Run the sampler's move as plain MCMC. Each parameter's draws are (iterations, chains).

        Sixteen chains cost what one does. They start from a small SMC fit, which also scales
        their proposals.
        """
        require(iterations >= 1 and burn_in >= 0 and chains >= 1, "there must be something to draw")
        if (scaled := self._scaled_to(Observations(returns, covariates))) is not self:
            sizes = {"iterations": iterations, "burn_in": burn_in, "chains": chains}
            return scaled.mcmc(returns, covariates=covariates, **sizes)
        data, quick = (
            self._checked(returns, covariates=covariates),
            Sampler(particles=max(128, chains)),
        )
        require(len(data), "there are no returns to fit")
        pilot = replace(self, sampler=quick)._fit(data, None)
        rng = Streams(self.seed, len(data)).forecast()
        draws = mcmc.run(
            self._variant,
            pilot._cloud,
            self._likelihood(data)[0],
            chains,
            burn_in + iterations,
            rng,
        )
        kept = draws[:, burn_in:].reshape(len(draws), -1)
        named = self._named(kept, np.full(kept.shape[1], 1 / kept.shape[1]))
        return {name: values.reshape(iterations, chains) for name, values in named.items()}

    def memory(self, steps: int) -> int:
        strides, sampler = self._structure.strides, self._variant
        paths = 4 * steps * sampler.particles * (4 * sum(strides) + 5 * max(strides))
        return paths + 4 * steps * max(strides) * sampler.filter_particles * 16 * 2 * 2

    def _simulate(
        self, parameters: Mapping[str, float], covariates: Floats, rng: np.random.Generator
    ) -> Floats:
        structure, given, shocks = self._structure, self._unnamed(parameters), []
        for process, rows in zip(structure.processes, structure.rows, strict=False):
            mu, phi, tau2 = process.step(given[rows])
            start = rng.normal(mu, np.sqrt(tau2 / (1 - phi**2)))[None].astype(np.float32)
            head = ProcessHead(process, given[rows], start, baseline=self._opening(mu))
            shocks.append(head.trajectories(len(covariates), rng))
        return structure.combine(given, shocks, covariates, None, rng)[:, 0] * self._per_percent

    def _opening(self, mu: Floats) -> Baseline:
        """Where a simulation's baseline starts."""
        return NO_BASELINE

    def _unnamed(self, named: Mapping[str, float]) -> Floats:
        """The inverse of `_named`, for one particle."""
        names, structure = list(self.start().draws()[0]), self._structure
        require(set(named) == set(names), f"parameters must give {', '.join(names)[:300]}")
        values, kinds = np.array([[named[name]] for name in names], float), _kinds_of(names)
        values[kinds == "mu"] += 2 * self._log_unit
        values[np.isin(kinds, ("mean", "mean_1", "mean_2", "beta", "loading"))] /= self._per_percent
        sound = np.isfinite(values[:, 0]) & ~(
            np.isin(kinds, ("p11", "p22")) & (abs(values[:, 0] - 0.5) >= 0.5)
        )
        for process, rows in zip(structure.processes, structure.rows, strict=False):
            with np.errstate(all="ignore"):
                free = process.prior.free(values[rows])
            sound[rows] &= ((free > process.prior.lowest) & (free < process.prior.highest))[:, 0]
        for place in np.flatnonzero(~sound)[:1]:
            raise InvalidInputError(
                f"{names[place]} cannot be {named[names[place]]:g} in this model"
            )
        return values

    @abstractmethod
    def _check(self) -> None:
        """Refuse settings that do not go together."""

    def _preferences(self) -> dict[str, Any]:
        """Sampler settings that suit this model better than the usual defaults."""
        return {}

    @cached_property
    @abstractmethod
    def _structure(self) -> Structure: ...

    @abstractmethod
    def _no_data(self) -> Data: ...

    @abstractmethod
    def _named(self, parameters: Floats, weights: Floats) -> dict[str, Floats]:
        """The parameters by name, in the model's unit."""

    @abstractmethod
    def _notes(self, data: Data) -> dict[str, Array]:
        """The little that forecasts need to know of the data."""

    @abstractmethod
    def _new_fit(
        self, cloud: Cloud, notes: Mapping[str, Array], data: Data | None
    ) -> CloudFitType: ...

    def _wrap(self, cloud: Cloud, data: Data, recoveries: int) -> CloudFitType:
        notes = self._notes(data)
        notes["t"], notes["recoveries"] = np.array(len(data)), np.array(recoveries)
        notes["informed"] = np.array(np.count_nonzero(data.informative) > 0)
        return self._new_fit(cloud, notes, data)

    @one_blas_thread()
    def _fit(self, data: Data, on_stage: OnStage | None) -> CloudFitType:
        likelihood, jacobians = self._likelihood(data)
        streams = Streams(self.seed, len(data))
        tempered, recovered = recovery.fit(self._variant, likelihood, streams, on_stage)
        return self._wrap(tempered.cloud.plus_evidence(jacobians.sum()), data, int(recovered))

    def _likelihood(self, data: Data) -> tuple[Likelihood, Floats]:
        """What the sampler sees, and the logs that turn its densities into those of the returns."""
        return Likelihood.of(data), np.where(data.informative, self._log_unit, 0.0)

    def _restore(self, snapshot: Snapshot, data: Data | None) -> CloudFitType:
        cloud = Cloud.from_arrays(snapshot.head, snapshot.blocks, self._structure.strides)
        if data is not None and {snapshot.head["t"].item(), *cloud.rows} != {len(data)}:
            raise MismatchError(f"the paths do not cover the {len(data)} returns")
        if "recoveries" not in snapshot.head and self.sampler.tempering and cloud.has_collapsed:
            raise MismatchError("the cloud has collapsed, and no recovery has been tried")
        return self._new_fit(cloud, snapshot.head, data)

    @cached_property
    def _variant(self) -> Variant:
        kind = TunedVariant if self.sampler.variant == "tuned" else PaperVariant
        return kind(self._structure, self.sampler)

    @cached_property
    def _priors(self) -> Priors:
        return in_percent(self.prior, self.unit, self.scale)

    def _process(self, extras: Mapping[str, ParameterPrior] | None = None) -> VolatilityProcess:
        return VolatilityProcess.of(self._priors, self.euler_steps, self.drift, extras)

    def _process_in_unit(self, process: VolatilityProcess, parameters: Floats) -> dict[str, Floats]:
        named = process.named(parameters.copy())
        if "mu" in named:
            named["mu"] -= 2 * self._log_unit
        if "mean" in named:
            named["mean"] *= self._per_percent
        return named

    @property
    def _is_tuned_pg(self) -> bool:
        return (self.sampler.move, self.sampler.variant) == ("pg", "tuned")

    @property
    def _log_unit(self) -> float:
        return math.log(PERCENT_PER[self.unit] / (self.scale or 1))


class CloudFit(Fit):
    model: SampledModel[Self]

    def __init__(
        self, model: SampledModel[Any], cloud: Cloud, notes: Mapping[str, Array], data: Data | None
    ) -> None:
        super().__init__(model, int(notes["t"]), bool(notes["informed"]), data)
        self._cloud, self._notes = cloud, notes

    @property
    def log_evidence(self) -> float:
        return float(self._cloud.log_evidence)

    def draws(self) -> tuple[dict[str, Floats], Floats]:
        weights = self._cloud.weights.copy()
        return self.model._named(self._cloud.parameters, weights), weights

    @property
    def recoveries(self) -> int:
        return int(self._notes.get("recoveries", 0))

    def health(self) -> Health:
        cloud = self._cloud
        diversity = 1.0 if cloud.has_collapsed else cloud.diversity
        return Health(cloud.particles, cloud.ess, diversity, cloud.has_collapsed, self.recoveries)

    def _advance(self, data: Data, on_stage: OnStage | None) -> tuple[Self, TemperingResult]:
        model, streams = self.model, Streams(self.model.seed, len(data))
        likelihood, jacobians = model._likelihood(data)
        tempered, refitted = recovery.update(
            model._variant, self._cloud, likelihood, streams, on_stage
        )
        cloud = tempered.cloud.plus_evidence((jacobians if refitted else jacobians[-1]).sum())
        return model._wrap(cloud, data, self.recoveries + refitted), tempered

    def _trajectories(self, covariates: Floats, paths: int, rng: np.random.Generator) -> Floats:
        cloud, structure = self._cloud, self.model._structure
        chosen = rng.permutation(evenly_spaced(cloud.weights, paths, rng.random()))
        parameters = cloud.parameters[:, chosen]
        ends = cloud.ends[:, rng.integers(cloud.ends.shape[1], size=paths), chosen]
        shocks = [
            self._head(k, parameters, ends[k, None]).trajectories(len(covariates), rng)
            for k in range(len(structure.processes))
        ]
        returns = structure.combine(parameters, shocks, covariates, ends, rng)
        return returns.swapaxes(0, 1) * self._scale

    def _head(self, process: int, parameters: Floats, ends: Singles) -> ProcessHead:
        structure = self.model._structure
        return ProcessHead(structure.processes[process], parameters[structure.rows[process]], ends)

    @property
    def _scale(self) -> float:
        """What turns the sampler's next returns into the model's unit."""
        return self.model._per_percent

    def _forecast_rng(self) -> np.random.Generator:
        return Streams(self.model.seed, self.t).forecast()

    def _snapshot(self) -> Snapshot:
        return Snapshot({**self._notes, **self._cloud.head()}, self._cloud.blocks())

    def _pieces(self, first: int, last: int | None) -> list[tuple[int, int]]:
        """The rows t = first, ..., last, as ranges counted from 0 that are small enough to copy."""
        require(first >= 1, f"t counts from 1, so first cannot be {first}")
        stop = self.t if last is None else min(last, self.t)
        return [(start, min(start + 256, stop)) for start in range(first - 1, stop, 256)]

    def _variances(self, process: int, piece: tuple[int, int]) -> Floats:
        """exp(x) in the model's unit, shaped (rows, particles)."""
        states = self._cloud.paths[process].between(*piece, self._cloud.particles)
        return np.asarray(np.exp(np.minimum(states.astype(float), 100) - 2 * self.model._log_unit))


def _kinds_of(names: Sequence[str]) -> Array:
    """The parameters' names without any series or factor that they belong to."""
    return np.array([name.partition("[")[0] for name in names])

"""The job: bring a model up to date with its log.

Results are stored on condition that the model is still at the revision the job started from.
Order and exactly-once rest on that alone, so any number of threads or processes may try.
"""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic_core import to_jsonable_python

from tempervol.engine import EnsembleFit, Fit, snapshots
from tempervol.engine.arrays import Floats
from tempervol.engine.evaluation.records import as_row
from tempervol.service.context import Service
from tempervol.service.fits import CloudUnavailableError, Held
from tempervol.service.lifecycle import rewinding
from tempervol.service.returns import Inputs, to_inputs
from tempervol.service.schemas.specs import BaseSpec, stored_spec
from tempervol.service.schemas.views import estimate
from tempervol.store import clouds, jobs, models, observations, queue
from tempervol.store.array_format import DamagedCloudError
from tempervol.store.database import DatabaseUnavailableError
from tempervol.store.jobs import JobRecord
from tempervol.store.models import ModelRecord
from tempervol.store.observations import ObservationRecord, Outcome
from tempervol.store.queue import Lane

logger = logging.getLogger(__name__)

_SECONDS_A_SLICE = 2.0  # a long sequential load is stored as it goes, and lets other models run
_ROWS_A_SLICE = 2000
_ROWS_AN_UPDATE = 20  # a job with more to do is a fit, and stays out of the way of updates
_SECONDS_A_REPORT = 0.5
_INTRADAY = 12 * 3600 * 10**6  # microseconds


class InterruptedJobError(Exception):
    """The job was told to stop. What it had not stored will be done again."""


def advance(service: Service, key: int, lane: Lane, stopping: Callable[[], bool]) -> Lane | None:
    """Work on the model's oldest open job for a while. Returns the lane for any work left."""
    model = None
    try:
        with service.database.reading() as connection:
            model, job = models.by_key(connection, key), jobs.oldest_open(connection, key)
            if model is None or job is None:
                return None
            if lane == "updates" and job.last - model.applied > _ROWS_AN_UPDATE:
                return "fits"
            held = service.fits.held(connection, model)
            batch = not model.applied and 0 < model.batch <= job.last
            last = model.batch if batch else min(job.last, model.applied + _ROWS_A_SLICE)
            rows = observations.between(connection, key, model.applied, last)
        with service.metrics.updates.time():
            more = _Slice(service, model, job, held, stopping).run(rows, batch)
        return "updates" if more else None
    except InterruptedJobError:
        return "updates"
    except (CloudUnavailableError, DamagedCloudError) as error:
        assert model is not None
        rewinding.rebuild(service, model, str(error.__cause__ or error))
        return "updates"
    except DatabaseUnavailableError:
        raise
    except Exception as error:
        if model is None:
            raise
        logger.exception("an update failed", extra={"model_key": key})
        with service.database.writing() as connection:
            recorded = models.advance(connection, model, failure=_failure(model, error))
        return None if recorded else "updates"


def _failure(model: ModelRecord, error: Exception) -> str:
    cause, t = f"{type(error).__name__}: {error}"[:300], model.applied + 1
    where = f"in the batch up to t={model.batch}" if t <= model.batch else f"at t={t}"
    return (
        f"The update failed {where} ({cause}). Correct the row with PUT /observations/{{t}}, or "
        f"withdraw it with DELETE /observations?after={model.applied}."
    )


def summarise(fit: Fit, time: str | None, intraday: bool) -> dict[str, Any]:
    """What is said of a model without loading its cloud."""
    return {
        "as_of": {"t": fit.t, "time": time},
        "log_evidence": fit.log_evidence,
        "warnings": to_jsonable_python(fit.warnings(intraday=intraday)),
        "forecast": to_jsonable_python(fit.outlook),
        "intraday": intraday,
        **({"weights": fit.weights} if isinstance(fit, EnsembleFit) else {}),
    }


@dataclass
class _Slice:
    service: Service
    model: ModelRecord
    job: JobRecord
    held: Held
    stopping: Callable[[], bool]
    reported: float = field(default_factory=time.monotonic)

    @cached_property
    def spec(self) -> BaseSpec:
        return stored_spec(self.model.settings)

    def run(self, rows: Sequence[ObservationRecord], batch: bool) -> bool:
        """`rows` start with the last one already applied, if there is one."""
        new = [row.data for row in rows if row.t > self.model.applied or not self.model.applied]
        inputs = to_inputs(self.spec, new, self.held.prices)
        fit, outcomes = self.held.fit, list[Outcome]()
        if batch:
            fit, outcomes = self._batch(inputs)
        elif len(inputs.returns):
            fit, outcomes = self._sequential(inputs)
        if left := len(inputs.returns) - len(outcomes):
            inputs = to_inputs(self.spec, new[:-left], self.held.prices)
        return self._store(fit, inputs.prices, outcomes, rows[: len(rows) - left])

    def _batch(self, inputs: Inputs) -> tuple[Fit, list[Outcome]]:
        fit = self.spec.model.fit(inputs.rows, on_stage=self._on_stage)
        outcomes = [Outcome(t, self._modelled(row)) for t, row in enumerate(inputs.returns, 1)]
        return fit, [*outcomes[:-1], Outcome(fit.t, outcomes[-1].result, _posterior(fit))]

    def _sequential(self, inputs: Inputs) -> tuple[Fit, list[Outcome]]:
        fit, outcomes, started = self.held.fit, [], time.monotonic()
        steps = fit.steps(inputs.rows, on_stage=self._on_stage)
        try:
            for row, (following, score) in zip(inputs.returns, steps, strict=True):
                t, result, summary = as_row(score)
                result |= self._modelled(row)  # as posted, not rounded to single precision
                outcomes.append(Outcome(t, result, _posterior(following), summary))
                fit = following
                self.service.metrics.stages.observe(score.stages)
                self.service.metrics.ess.observe(score.ess)
                if time.monotonic() - started > _SECONDS_A_SLICE:
                    break
        except Exception:
            if not outcomes:  # otherwise they are stored, and the next slice meets the fault first
                raise
        return fit, outcomes

    def _modelled(self, row: Floats) -> dict[str, Any]:
        values = np.where(np.isnan(row), None, row).tolist()  # type: ignore[call-overload]
        if self.spec.columns is None:
            return {"return": values}
        return {"returns": dict(zip(self.spec.columns, values, strict=True))}

    def _on_stage(self, stage: int, exponent: float) -> None:
        if self.stopping():
            raise InterruptedJobError
        if time.monotonic() - self.reported > _SECONDS_A_REPORT:
            with self.service.database.writing(flush=False) as connection:
                current = models.by_key(connection, self.model.key)
                if current is None or current.revision != self.model.revision:
                    raise InterruptedJobError
                jobs.update(connection, self.job, progress={"stage": stage, "exponent": exponent})
            self.reported = time.monotonic()

    def _store(
        self,
        fit: Fit,
        prices: Floats | None,
        outcomes: Sequence[Outcome],
        rows: Sequence[ObservationRecord],
    ) -> bool:
        model, job = self.model, self.job
        instants = [row.instant for row in rows if row.instant is not None]
        intraday = model.summary["intraday"] or any(
            b - a < _INTRADAY for a, b in pairwise(instants)
        )
        summary = summarise(fit, rows[-1].time if rows else None, intraday and bool(rows))
        if self.spec.input == "prices":  # their returns cannot be in the wrong unit
            summary["warnings"] = [
                w for w in summary["warnings"] if w["code"] != "unit_looks_wrong"
            ]
        snapshot, caught_up = snapshots.take(fit), fit.t >= min(model.resume, model.accepted)
        served = {"summary": summary, "resume": 0} if caught_up else {}
        sums = self.held.checksums
        with self.service.database.writing() as connection:
            if not models.advance(connection, model, applied=fit.t, failure=None, **served):
                return True
            if model.resume and caught_up:
                clouds.drop_set_aside(connection, model.key)
            if outcomes:
                parts = snapshot.head, snapshot.blocks, self.held.snapshot.blocks
                sums = clouds.write(connection, model.key, *parts, sums)
                observations.record(connection, model.key, outcomes)
            if fit.t == job.last:
                final = {**summary, "pending": model.accepted - fit.t}
                jobs.update(connection, job, status="done", progress=None, summary=final)
                if self.service.has_queue:
                    queue.announce(connection, model.key)
        if fit.t:
            self.service.fits.keep(model.key, Held(model.revision + 1, fit, snapshot, prices, sums))
        return fit.t < job.last or job.number < model.jobs


def _posterior(fit: Fit) -> dict[str, Any]:
    parameters = {name: estimate(summary) for name, summary in fit.parameters().items()}
    return {"log_evidence": fit.log_evidence, "parameters": parameters}

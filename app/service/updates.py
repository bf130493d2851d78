"""The job: bring a model up to date with its log.

Results are stored on condition that the model is still at the revision the job started from.
Order and exactly-once rest on that alone, so any number of threads or processes may try.
"""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from tempervol.engine import snapshots
from tempervol.engine.arrays import Floats
from tempervol.engine.fit import Fit
from tempervol.service.context import Service
from tempervol.service.fits import Held
from tempervol.service.returns import to_inputs
from tempervol.service.specs import BaseSpec, stored_spec
from tempervol.service.views import estimate
from tempervol.store import clouds, jobs, models, observations
from tempervol.store.database import DatabaseUnavailableError
from tempervol.store.jobs import JobRecord
from tempervol.store.models import ModelRecord
from tempervol.store.observations import ObservationRecord, Outcome

logger = logging.getLogger(__name__)

_SECONDS_A_SLICE = 2.0  # a long sequential load is stored as it goes, and lets other models run
_ROWS_A_SLICE = 2000
_SECONDS_A_REPORT = 0.5
_INTRADAY = 12 * 3600 * 10**6  # microseconds


class InterruptedJobError(Exception):
    """The job was told to stop. What it had not stored will be done again."""


def advance(service: Service, key: int, stopping: Callable[[], bool]) -> bool:
    """Work on the model's oldest open job for a while. Returns whether more may be left."""
    try:
        with service.database.reading() as connection:
            model, job = models.by_key(connection, key), jobs.oldest_open(connection, key)
            if model is None or job is None:
                return False
            held = service.fits.whole(connection, model)
            last = job.last if job.mode == "batch" else min(job.last, model.applied + _ROWS_A_SLICE)
            rows = observations.between(connection, key, model.applied, last)
        return _Slice(service, model, job, held, stopping).run(rows)
    except InterruptedJobError:
        return True
    except DatabaseUnavailableError:
        raise
    except Exception as error:
        logger.exception("the update of model %s failed", key)
        with service.database.writing() as connection:
            models.update(connection, key, failure=f"{type(error).__name__}: {error}"[:500])
        return False


def summarise(fit: Fit, time: str | None, intraday: bool) -> dict[str, Any]:
    """What is said of a model without loading its cloud."""
    return {
        "as_of": {"t": fit.t, "time": time},
        "log_evidence": fit.log_evidence,
        "warnings": [asdict(notice) for notice in fit.warnings(intraday=intraday)],
        "forecast": asdict(fit.outlook) if fit.outlook else None,
        "intraday": intraday,
    }


@dataclass
class _Slice:
    service: Service
    model: ModelRecord
    job: JobRecord
    held: Held
    stopping: Callable[[], bool]
    reported: float = field(default_factory=time.monotonic)

    @property
    def spec(self) -> BaseSpec:
        return stored_spec(self.model.settings)

    def run(self, rows: Sequence[ObservationRecord]) -> bool:
        """`rows` start with the last one already applied, if there is one."""
        new = [row.data for row in rows if row.t > self.model.applied or not self.model.applied]
        inputs = to_inputs(self.spec, new, self.held.prices)
        fit, outcomes = self.held.fit, list[Outcome]()
        if self.job.mode == "batch":
            fit, outcomes = self._batch(inputs.returns, inputs.covariates)
        elif len(inputs.returns):
            fit, outcomes = self._sequential(inputs.returns, inputs.covariates)
        if left := len(inputs.returns) - len(outcomes):
            inputs = to_inputs(self.spec, new[:-left], self.held.prices)
        return self._store(fit, inputs.prices, outcomes, rows[: len(rows) - left])

    def _batch(self, returns: Floats, covariates: Floats | None) -> tuple[Fit, list[Outcome]]:
        fit = self.spec.model.fit(returns, covariates=covariates, on_stage=self._on_stage)
        outcomes = [Outcome(t, self._modelled(row)) for t, row in enumerate(returns, 1)]
        return fit, [*outcomes[:-1], Outcome(fit.t, outcomes[-1].result, _posterior(fit))]

    def _sequential(self, returns: Floats, covariates: Floats | None) -> tuple[Fit, list[Outcome]]:
        fit, outcomes, started = self.held.fit, [], time.monotonic()
        steps = fit.steps(returns, covariates=covariates, on_stage=self._on_stage)
        for row, (following, score) in zip(returns, steps, strict=True):
            fit, result = following, {**asdict(score), **self._modelled(row)}
            outcomes.append(Outcome(result.pop("t"), result, _posterior(fit)))
            if time.monotonic() - started > _SECONDS_A_SLICE:
                break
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
            with self.service.database.writing() as connection:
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
        intraday = model.summary["intraday"] or bool((np.diff(instants) < _INTRADAY).any())
        summary = summarise(fit, rows[-1].time, intraday)
        snapshot = snapshots.take(fit)
        with self.service.database.writing() as connection:
            if not models.advance(connection, model, applied=fit.t, summary=summary, failure=None):
                return True
            if outcomes:
                stored = self.held.snapshot.blocks
                clouds.write(connection, model.key, snapshot.head, snapshot.blocks, stored)
                observations.record(connection, model.key, outcomes)
            if fit.t == job.last:
                final = {**summary, "pending": model.accepted - fit.t}
                jobs.update(connection, job, status="done", progress=None, summary=final)
        if fit.t:
            self.service.fits.keep(model.key, Held(model.revision + 1, fit, snapshot, True, prices))
        return fit.t < job.last or job.number < model.jobs


def _posterior(fit: Fit) -> dict[str, Any]:
    parameters = {name: estimate(summary) for name, summary in fit.parameters().items()}
    return {"log_evidence": fit.log_evidence, "parameters": parameters}

"""A model's rows and their results as CSV that is safe to open in a spreadsheet."""

import csv
from collections.abc import Iterator
from io import StringIO
from typing import Any

from tempervol.ingest.export import inert
from tempervol.service.context import Service
from tempervol.service.schemas.specs import BaseSpec, stored_spec
from tempervol.service.schemas.views import is_breach
from tempervol.store import observations
from tempervol.store.observations import ObservationRecord

_ROWS_AT_ONCE = 1000
_FORECAST = ("volatility", "var", "es")
_SCORES = ("u", "v", "log_predictive", "tail_probability", "outlier", "stale")


def results_csv(service: Service, model_id: str) -> str:
    """Names are the only text from users, and only the header has them."""
    text = StringIO()
    writer = csv.writer(text, lineterminator="\n")
    with service.reading(model_id) as (connection, model):
        spec = stored_spec(model.settings)
        writer.writerow(map(inert, _header(spec)))
        for first in range(0, model.accepted + 1, _ROWS_AT_ONCE):
            rows = observations.between(connection, model.key, first, first + _ROWS_AT_ONCE - 1)
            writer.writerows(list(_cells(spec, row)) for row in rows)
    return text.getvalue()


def _header(spec: BaseSpec) -> Iterator[str]:
    yield from ("t", "time")
    for field in ("value", "return"):
        yield from [f"{field}[{name}]" for name in spec.columns] if spec.columns else [field]
    yield from (f"covariate[{name}]" for name in spec.regressors)
    yield from (*spec.measured, *_FORECAST, *_SCORES, "breach")


def _cells(spec: BaseSpec, record: ObservationRecord) -> Iterator[Any]:
    row = {**record.data, **(record.result or {})}
    yield from (record.t, record.time)
    for field in ("value", "return"):
        several = row.get(f"{field}s", {})
        yield from map(several.get, spec.columns) if spec.columns else [row.get(field)]
    yield from map(row.get("covariates", {}).get, spec.regressors)
    yield from map(row.get, spec.measured)
    yield from map((row.get("forecast") or {}).get, _FORECAST)
    yield from map(row.get, _SCORES)
    yield is_breach(row)

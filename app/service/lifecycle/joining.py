"""Adds a series to a panel. Its history goes into the rows, and the model's next job learns it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pydantic import Field, ValidationError

from tempervol.engine import ModelWarning
from tempervol.service.context import Service
from tempervol.service.errors import ConflictError, InvalidError
from tempervol.service.lifecycle import catalog, intake, rewinding
from tempervol.service.schemas.rows import MOST_ROWS, Time, check_value, instant_of
from tempervol.service.schemas.spec_parts import Strict
from tempervol.service.schemas.specs import AutoPanelSpec, BaseSpec, Input, stored_spec
from tempervol.store import history, observations
from tempervol.store.jobs import JobRecord
from tempervol.store.models import ModelRecord
from tempervol.store.observations import Moment


class Point(Strict):
    time: Time | None = Field(
        None, description="That of one of the model's rows, if they have any."
    )
    value: float | None = Field(description="Null is a missing value.")


class NewSeries(Strict):
    name: str = Field(min_length=1, max_length=100)
    observations: list[Point] = Field(
        [],
        max_length=MOST_ROWS,
        description="Its history, if any. Without times: the model's latest rows, oldest first.",
    )
    input: Input | None = Field(None, description="What its values are. By default, as the others.")


def add_series(
    service: Service, model_id: str, new: NewSeries
) -> tuple[JobRecord, list[ModelWarning]]:
    """It joins after the last row accepted. Also returns any warning about its history."""
    with service.writing(model_id) as (connection, model):
        settings = _settings_with(model, new)
        try:
            spec = stored_spec(settings)
        except ValidationError as error:
            raise InvalidError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
        catalog.check_memory(service, spec, model.accepted)
        intake.check_room(intake.room_in_backlog(service, connection))
        rows = observations.times_between(connection, model.key, 0, model.accepted)
        values, left_out = _by_row(spec, rows, new.observations)
        for span in observations.pages(min(values, default=1), max(values, default=0), model.width):
            for row in history.posted(connection, model.key, *span):
                if row.t in values:
                    data = {**row.data, "values": {**row.data["values"], new.name: values[row.t]}}
                    observations.replace(connection, model.key, replace(row, data=data))
        unscreened = {name: part for name, part in model.summary.items() if name != "faults"}
        last = model.accepted
        job = rewinding.recompute(
            service, connection, model, last + 1, last, settings=settings, summary=unscreened
        )
    return job, [_left_out(spec, left_out)] if left_out else []


def _settings_with(model: ModelRecord, new: NewSeries) -> dict[str, Any]:
    spec = stored_spec(model.settings)
    if not isinstance(spec, AutoPanelSpec):
        raise ConflictError(
            'Only a panel of the kind "auto" can take a new series. Register one, with "series", '
            "and load these rows into it."
        )
    if new.name in spec.series:
        raise ConflictError(
            f"The model already has the series {new.name!r}. To change one of its values, PUT "
            "/observations/{t}."
        )
    form, names = _input(spec, new), [*spec.series, new.name]
    inputs = dict(zip(names, [*spec.inputs, form], strict=True))
    return {
        **model.settings,
        "series": names,
        "input": form if spec.input == form else inputs,
        "joined": {**spec.joined, new.name: model.accepted},
    }


def _input(spec: BaseSpec, new: NewSeries) -> Input:
    if new.input is None and len(set(spec.inputs)) > 1:
        raise InvalidError("input: this model's series differ, so say prices, levels or returns.")
    form = new.input or spec.inputs[0]
    if form != "returns" and not spec.opens_with_a_level:
        raise InvalidError(
            f"input: this model takes returns only. Turn the {form} into returns or changes."
        )
    return form


def _by_row(
    spec: BaseSpec, rows: Sequence[Moment], points: Sequence[Point]
) -> tuple[dict[int, float], list[str]]:
    """The values by t, and the times of those for which the model has no row."""
    if not points:
        return {}, []
    if not rows:
        raise InvalidError(
            "observations: the model has no rows yet. Add the series with none, and post its "
            "values with the others'."
        )
    timed = rows[0].instant is not None
    for place, point in enumerate(points):
        label = f"observations[{place}]" + (f" at {point.time}" if point.time else "")
        check_value(spec, spec.inputs[-1], point.value, label)
        if (point.time is not None) != timed:
            raise InvalidError(
                f"{label} has {'no' if timed else 'a'} time, unlike the model's rows."
            )
    if timed:
        return _by_time(rows, points)
    if len(points) > len(rows):
        raise InvalidError(f"observations: there are {len(points)}, for {len(rows)} rows.")
    pairs = zip(rows[-len(points) :], points, strict=True)
    return {row.t: point.value for row, point in pairs if point.value is not None}, []


def _by_time(rows: Sequence[Moment], points: Sequence[Point]) -> tuple[dict[int, float], list[str]]:
    places, given = {row.instant: row.t for row in rows}, dict[int, Point]()
    for point in points:
        instant = instant_of(point.time or "")
        if given.setdefault(instant, point).value != point.value:
            raise InvalidError(f"observations: there are two values for {point.time}.")
        if instant > (rows[-1].instant or 0):
            raise InvalidError(
                f"observations: {point.time} is after the model's last row, at {rows[-1].time}. "
                "Leave it out, and post it with the other series' values for that time."
            )
    if places.keys().isdisjoint(given):
        raise InvalidError(
            "observations: none has the time of one of the model's rows, which run from "
            f"{rows[0].time} to {rows[-1].time}."
        )
    values, left_out = {}, []
    for instant, point in sorted(given.items()):
        if point.value is not None and instant in places:
            values[places[instant]] = point.value
        elif point.value is not None:
            left_out.append(point.time or "")
    return values, left_out


def _left_out(spec: BaseSpec, times: Sequence[str]) -> ModelWarning:
    which = f"at {times[0]}" if len(times) == 1 else f"from {times[0]} to {times[-1]}"
    mend = " A return between two rows belongs in the later one's." * (spec.inputs[-1] == "returns")
    return ModelWarning(
        "history_left_out",
        f"The model has no row for {len(times):,} of the values of {spec.names[-1]}, {which}, so "
        f"they were left out.{mend}",
    )

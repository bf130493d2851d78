"""One call for many models. Each model's rows are accepted, or refused, by themselves."""

from collections import defaultdict
from itertools import islice

from pydantic import Field

from tempervol.service.context import Service, find
from tempervol.service.errors import ServiceError
from tempervol.service.lifecycle import intake, replies
from tempervol.service.schemas.rows import Row
from tempervol.service.schemas.spec_parts import Strict
from tempervol.service.schemas.views import View
from tempervol.store import jobs
from tempervol.store.database import Connection
from tempervol.store.jobs import JobRecord

MOST_ROWS = 10_000
_MODELS_A_TRANSACTION = 50  # other writers, and any workers, get a turn in between

Receipts = dict[str, JobRecord | ServiceError]


class AddressedRow(Row):
    model: str = Field(description="The id of the model that it is for.", max_length=1000)


class AddressedRows(Strict):
    observations: list[AddressedRow] = Field(min_length=1, max_length=MOST_ROWS)


class Answer(View):
    """What a post to this model alone would have answered."""

    model: str
    status: int = Field(description="200, 202 or an error's.")
    reply: replies.Reply | None = None
    progress: replies.Progress | None = None
    detail: str | None = Field(None, description="Of an error.")
    location: str | None = Field(None, description="Of the job, if the rows were stored.")


class Answers(View):
    done: int
    pending: int
    refused: int
    items: list[Answer] = Field(description="One for each model, in the order posted.")
    next: None = None


def append(service: Service, body: AddressedRows, idempotency_key: str | None) -> Receipts:
    by_model: dict[str, list[Row]] = defaultdict(list)
    for row in body.observations:
        by_model[row.model].append(row)
    receipts: Receipts = {}
    ids = iter(sorted(by_model))  # one order of locking, so two calls cannot deadlock
    while some := list(islice(ids, _MODELS_A_TRANSACTION)):
        with service.database.accepting() as connection:
            room = intake.room_in_backlog(service, connection)
            for model_id in some:
                try:
                    model, rows = find(connection, model_id, lock=True), by_model[model_id]
                    receipts[model_id] = intake.accept(
                        service, connection, model, rows, "auto", idempotency_key, room
                    )
                    room -= 1
                except ServiceError as error:
                    receipts[model_id] = error
    return {model_id: receipts[model_id] for model_id in by_model}


def unfinished(service: Service, numbers: dict[int, int]) -> dict[int, int]:
    """Those of these jobs, by their models' keys, that are still to be done."""
    with service.database.reading() as connection:
        oldest = jobs.waiting(connection, numbers.keys())
    return {key: numbers[key] for key, number in oldest.items() if number <= numbers[key]}


def answers(service: Service, receipts: Receipts, prefix: str) -> Answers:
    service.database.flush()
    with service.database.reading() as connection:
        items = [_answer(connection, *receipt, prefix) for receipt in receipts.items()]
    done, pending = (sum(item.status == status for item in items) for status in (200, 202))
    return Answers(done=done, pending=pending, refused=len(items) - done - pending, items=items)


def _answer(
    connection: Connection, model_id: str, receipt: JobRecord | ServiceError, prefix: str
) -> Answer:
    if isinstance(receipt, ServiceError):
        return Answer(model=model_id, status=receipt.status, detail=str(receipt))
    location = replies.location(prefix, model_id, receipt.number)
    try:
        found = replies.reply_in(connection, receipt.model_key, receipt.number)
    except ServiceError as error:
        return Answer(model=model_id, status=error.status, detail=str(error), location=location)
    if isinstance(found, replies.Reply):
        return Answer(model=model_id, status=200, reply=found, location=location)
    return Answer(model=model_id, status=202, progress=found, location=location)

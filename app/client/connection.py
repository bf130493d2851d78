"""Sends requests: again if that is safe and may help, and then waits for any job they start."""

import random
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from time import monotonic, sleep
from typing import Any

import httpx

_WORTH_RETRYING = {429, 502, 503, 504}
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 60.0
_SECONDS_A_WAIT = 20.0  # well within what proxies allow a request


class ApiError(Exception):
    """The service refused a request. `detail` names the cause and the mend."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(status, detail)
        self.status, self.detail = status, detail

    def __str__(self) -> str:
        return f"{self.detail} (HTTP {self.status})"


class MaybeDoneError(ApiError):
    """Refused after an attempt whose answer was lost, perhaps because that one succeeded."""


@dataclass(frozen=True)
class Connection:
    http: httpx.Client
    retries: int
    wait: float | None

    def send(
        self, method: str, path: str, query: Mapping[str, Any] | None = None, **body: Any
    ) -> httpx.Response:
        """Every attempt at a POST has the same Idempotency-Key, so its rows count once."""
        params = {name: value for name, value in (query or {}).items() if value is not None}
        headers = {"Idempotency-Key": str(uuid.uuid4())} if method == "POST" else {}
        attempt, maybe_done = 0, False
        while True:
            asked = ""
            try:
                response = self.http.request(
                    method, path, params=params or None, headers=headers, **body
                )
            except (httpx.NetworkError, httpx.TimeoutException, httpx.RemoteProtocolError) as error:
                if attempt >= self.retries:
                    raise
                maybe_done |= not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
            else:
                if response.is_success:
                    return response
                if response.status_code not in _WORTH_RETRYING or attempt >= self.retries:
                    refusal = MaybeDoneError if maybe_done else ApiError
                    raise refusal(response.status_code, _detail(response))
                maybe_done |= response.status_code != 429
                asked = response.headers.get("Retry-After", "")
            pause = _FIRST_PAUSE * 2 ** min(attempt, 10) * random.uniform(1, 1.5)
            sleep(min(float(asked) if asked.isdecimal() else pause, _LONGEST_PAUSE))
            attempt += 1

    def finish(self, path: str, query: Mapping[str, Any], **body: Any) -> tuple[Any, Any]:
        """POSTs, and waits for the job. Gives the first answer and the last, which may be one."""
        deadline = monotonic() + (float("inf") if self.wait is None else self.wait)

        def waiting() -> dict[str, float]:
            return {"wait": round(max(min(deadline - monotonic(), _SECONDS_A_WAIT), 0), 3)}

        first = response = self.send("POST", path, {**query, **waiting()}, **body)
        while response.status_code == 202:
            location = response.headers["Location"]
            if monotonic() >= deadline:
                raise TimeoutError(f"The rows are stored, and still being applied: see {location}")
            response = self.send("GET", location, waiting())
        return first.json(), response.json()

    def items(self, path: str, query: Mapping[str, Any]) -> Iterator[Any]:
        page = self.send("GET", path, query).json()
        yield from page["items"]
        while page["next"]:
            page = self.send("GET", page["next"]).json()
            yield from page["items"]


def _detail(response: httpx.Response) -> str:
    try:
        return str(response.json()["detail"])
    except (ValueError, KeyError, TypeError):
        return response.reason_phrase

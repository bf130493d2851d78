"""Sends requests: again if that is safe and may help, and then waits for any job they start."""

import random
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from time import monotonic, sleep
from typing import Any
from urllib.parse import quote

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

    def delete(self, path: str) -> None:
        try:
            self.send("DELETE", path)
        except MaybeDoneError as error:
            if error.status != 404:
                raise

    def finish(
        self, method: str, path: str, query: Mapping[str, Any], **body: Any
    ) -> tuple[Any, Any]:
        """Sends, and waits for the job. Gives the first answer and the last, which may be one."""
        deadline = self.deadline()
        first = last = self.send(method, path, {**query, **waiting(deadline)}, **body)
        if first.status_code == 202:
            last = self.follow(first.headers["Location"], deadline)
        return first.json(), last.json()

    def deadline(self) -> float:
        return monotonic() + (float("inf") if self.wait is None else self.wait)

    def follow(self, location: str, deadline: float) -> httpx.Response:
        """A job's result."""
        while monotonic() < deadline:
            response = self.send("GET", self._absolute(location), waiting(deadline))
            if response.status_code != 202:
                return response
        raise TimeoutError(f"The rows are stored, and still being applied: see {location}")

    def items(self, path: str, query: Mapping[str, Any]) -> Iterator[Any]:
        page = self.send("GET", path, query).json()
        yield from page["items"]
        while page["next"]:
            page = self.send("GET", self._absolute(page["next"])).json()
            yield from page["items"]

    def _absolute(self, link: str) -> str:
        """Behind a proxy, a link has the path's prefix only if the service was told of it."""
        base = self.http.base_url
        whole = link.startswith(f"{base.raw_path.decode().rstrip('/')}/v1/")
        return str(base.join(link)) if whole else link


def waiting(deadline: float) -> dict[str, float]:
    return {"wait": round(max(min(deadline - monotonic(), _SECONDS_A_WAIT), 0), 3)}


def model_path(model_id: str, route: str = "") -> str:
    if not model_id.strip("."):
        raise ValueError(f"{model_id!r} is not a model's id")
    return f"/v1/models/{quote(model_id, safe='')}/{route.strip('/')}".rstrip("/")


def _detail(response: httpx.Response) -> str:
    try:
        return str(response.json()["detail"])
    except (ValueError, KeyError, TypeError):
        return response.reason_phrase

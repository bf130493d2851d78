"""Real `tempervol` processes on loopback, for benchmarks and tests."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

import httpx

COMMAND = str(Path(sys.executable).with_name("tempervol"))


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def environment_with(**settings: str) -> dict[str, str]:
    """An installed copy has its bytecode, so these processes may keep theirs."""
    left_out = "TEMPERVOL_", "PYTHONDONTWRITEBYTECODE"
    return {k: v for k, v in os.environ.items() if not k.startswith(left_out)} | settings


class Process:
    """Runs in `folder`, where its log and by default its database are. `{port}` is filled in."""

    command: Sequence[str]
    probe: str

    def __init__(self, folder: Path, **environment: str) -> None:
        self.folder, self.port = folder, free_port()
        self.log, self.environment = folder / f"{self.port}.log", environment_with(**environment)
        self.client = httpx.Client(
            base_url=f"http://127.0.0.1:{self.port}", timeout=3700, trust_env=False
        )

    def launch(self) -> None:
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [word.replace("{port}", str(self.port)) for word in self.command],
                cwd=self.folder,
                env=self.environment,
                stdout=log,
                stderr=log,
            )

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + 300
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if self.client.get(self.probe).is_success:
                    return
            time.sleep(0.05)
        self.kill()
        raise RuntimeError(f"it did not start:\n{self.log.read_text()}")

    def start(self) -> float:
        """Returns the seconds until it was ready."""
        started = time.perf_counter()
        self.launch()
        self.wait_until_ready()
        return time.perf_counter() - started

    def stop(self) -> int:
        self.process.terminate()
        return self.process.wait(60)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def peak_memory(self) -> float:
        """Megabytes, on Linux."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        self.client.close()


class Server(Process):
    command, probe = (COMMAND, "serve", "--port", "{port}"), "/readyz"


class Worker(Process):
    command, probe = (COMMAND, "worker", "--metrics-port", "{port}"), "/metrics"


@contextmanager
def together(*processes: Process) -> Iterator[None]:
    with ExitStack() as stack:
        for each in processes:
            each.launch()
            stack.push(each)
        for each in processes:
            each.wait_until_ready()
        yield

"""A real `tempervol serve` process on loopback, for benchmarks and tests."""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Self

import httpx

COMMAND = str(Path(sys.executable).with_name("tempervol"))


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class Server:
    """Runs in `folder`, where its log and by default its database are."""

    def __init__(self, folder: Path, **environment: str) -> None:
        self.folder, self.log, self.port = folder, folder / "server.log", free_port()
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("TEMPERVOL_")}
        self.environment = {**inherited, **environment}
        self.client = httpx.Client(
            base_url=f"http://127.0.0.1:{self.port}", timeout=3700, trust_env=False
        )

    def start(self) -> float:
        """Returns the seconds until it was ready."""
        started = time.perf_counter()
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [COMMAND, "serve", "--port", str(self.port)],
                cwd=self.folder,
                env=self.environment,
                stdout=log,
                stderr=log,
            )
        while self.process.poll() is None and time.perf_counter() - started < 300:
            try:
                if self.client.get("/readyz").is_success:
                    return time.perf_counter() - started
            except httpx.TransportError:
                pass
            time.sleep(0.05)
        self.kill()
        raise RuntimeError(f"the server did not start:\n{self.log.read_text()}")

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait(60)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        self.client.close()

"""A PostgreSQL server of our own on loopback, which can be stopped, or run out of disk."""

import os
import shutil
import subprocess
from pathlib import Path
from typing import Self

from tests.support.server import free_port


def find_tools() -> Path | None:
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")), shutil.which("initdb")]
    return next((Path(each).parent for each in found if each), None)


class Postgres:
    """Keeps its data in `folder`. Under root it runs as the user postgres, who must reach that."""

    def __init__(self, folder: Path, *settings: str) -> None:
        self.folder, self.port, self.settings = folder, free_port(), settings
        self.url = f"postgresql://tempervol@127.0.0.1:{self.port}/tempervol"

    def start(self) -> None:
        settings = "listen_addresses=127.0.0.1", "unix_socket_directories=", *self.settings
        options = " ".join([f"-p {self.port}", *(f"-c {each}" for each in settings)])
        self._run("pg_ctl", "-D", "data", "-l", os.devnull, "-o", options, "-w", "start")

    def crash(self) -> None:
        self._run("pg_ctl", "-D", "data", "-m", "immediate", "stop", check=False)

    def __enter__(self) -> Self:
        if os.geteuid() == 0:
            shutil.chown(self.folder, "postgres")
        self._run("initdb", "data", "-U", "tempervol", "-A", "trust", "-E", "UTF8", "--no-sync")
        self.start()
        self._run(
            "createdb", "-h", "127.0.0.1", "-p", str(self.port), "-U", "tempervol", "tempervol"
        )
        return self

    def __exit__(self, *_: object) -> None:
        self.crash()

    def _run(self, tool: str, *arguments: str, check: bool = True) -> None:
        subprocess.run(
            [str((find_tools() or Path()) / tool), *arguments],
            cwd=self.folder,
            env={"LC_ALL": "C"},
            user="postgres" if os.geteuid() == 0 else None,
            stdout=subprocess.DEVNULL,
            check=check,
        )

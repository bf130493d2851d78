"""A PostgreSQL server of our own on loopback, which can be stopped, or run out of disk."""

import os
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

import sqlalchemy as sa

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


@contextmanager
def pooler(folder: Path, url: str, password: str) -> Iterator[str]:
    """PgBouncer in transaction mode, before the database at `url`. Gives its own URL."""
    server, port = sa.make_url(url), free_port()
    own = f"password='{server.password}'" if server.password else ""
    (folder / "users").write_text(f'"{server.username}" "{password}"\n')
    (folder / "pooler.ini").write_text(
        f"[databases]\npooled = host={server.host} port={server.port or 5432} "
        f"dbname={server.database} user={server.username} {own}\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        "auth_type = plain\nauth_file = users\npool_mode = transaction\n"
        "default_pool_size = 4\nserver_round_robin = 1\n"
    )
    folder.chmod(0o755)
    user = "postgres" if os.geteuid() == 0 else None
    command = [find_pooler() or "pgbouncer", "-q", "pooler.ini"]
    with subprocess.Popen(command, cwd=folder, user=user) as process:
        try:
            while process.poll() is None and not _listens(port):
                time.sleep(0.05)
            address = server.set(host="127.0.0.1", port=port, database="pooled", password=password)
            yield address.render_as_string(hide_password=False)
        finally:
            process.kill()


def find_pooler() -> str | None:
    return shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0

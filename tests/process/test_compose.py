"""Each service's own command, environment and health check, as the compose file has them.

Only the places change: the database's host, the ports, and loopback for the container's address.
"""

import re
import subprocess
import sys
from pathlib import Path

import yaml

from tests.helpers import ROOT, load, refused, register, simulate
from tests.support.postgres import Postgres
from tests.support.server import COMMAND, Server, Worker, environment_with, together

TEXT = (ROOT / "docker-compose.yml").read_text()


def test_no_secret_has_a_default():
    secrets = re.findall(r"^ *\w*PASSWORD: (.*)", TEXT, re.MULTILINE)
    assert secrets
    assert all(value.startswith("${POSTGRES_PASSWORD:?") for value in secrets)


def test_the_services_run_together(tmp_path, postgres_folder):
    text = re.sub(r"\$\{\w+:-(.*?)\}", r"\1", re.sub(r"\$\{\w+:\?.*?\}", "chosen", TEXT))
    services = yaml.safe_load(text)["services"]

    with Postgres(postgres_folder) as postgres:

        def settings(name):
            given = services[name]["environment"].items()
            return {k: str(v).replace("@database", f"@127.0.0.1:{postgres.port}") for k, v in given}

        def local(words, port="{port}"):
            programs = {"tempervol": COMMAND, "python": sys.executable, "0.0.0.0": "127.0.0.1"}
            return [re.sub(r"\b(8000|9100)\b", str(port), programs.get(w, w)) for w in words]

        def run(name, words, port=0):
            environment = environment_with(**settings(name), no_proxy="*")
            return subprocess.check_output(local(words, port), env=environment, text=True)

        run("migrate", services["migrate"]["command"])
        key = run("migrate", re.search(r"run --rm migrate (.*)", TEXT)[1].split()).strip()
        names = ["api", *["worker"] * services["worker"]["deploy"]["replicas"]]
        processes = [(Server if n == "api" else Worker)(tmp_path, **settings(n)) for n in names]
        for name, process in zip(names, processes, strict=True):
            process.command = local(services[name]["command"])
        with together(*processes):
            for name, process in zip(names, processes, strict=True):
                run(name, services[name]["healthcheck"]["test"][1:], process.port)
            client = processes[0].client
            refused(client.get("/v1/models"), 401)
            client.headers["Authorization"] = f"Bearer {key}"
            assert load(client, register(client), simulate(250))["forecast"]["var"] > 0
            assert [process.stop() for process in processes] == [0, 0, 0]
        assert key[-64:] not in "".join(map(Path.read_text, tmp_path.glob("*.log")))

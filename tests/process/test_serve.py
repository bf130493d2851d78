"""The installed command, as a real process on loopback."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import psutil

from tests.helpers import eventually, load, ok, register, rows, simulate
from tests.support.server import COMMAND, Server


def test_with_no_settings_it_serves_on_loopback_from_a_sqlite_file(tmp_path):
    with Server(tmp_path) as server:
        assert load(server.client, register(server.client), simulate(20))["forecast"]["var"] > 0
        sockets = psutil.Process(server.process.pid).net_connections()
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
    assert (tmp_path / "tempervol.db").exists()


def test_a_stop_answers_those_who_wait_and_loses_nothing(tmp_path):
    returns = simulate(600)
    with Server(tmp_path) as server, ThreadPoolExecutor() as pool:
        client = server.client
        path, body = register(client, "cut"), {"observations": rows(returns), "mode": "sequential"}
        waiting = pool.submit(client.post, f"{path}/observations?wait=3600", json=body)
        eventually(lambda: ok(client.get(path))["status"] == "updating")
        assert server.stop() == 0
        ok(waiting.result(), 202)
        server.start()
        steady = load(client, register(client, "steady"), returns, mode="sequential")
        assert ok(client.get(waiting.result().headers["location"] + "?wait=120")) == steady
    lines = [json.loads(line) for line in server.log.read_text().splitlines()]
    assert {"method": "POST", "path": "/v1/models", "status": 201}.items() <= next(
        line for line in lines if line["event"] == "request"
    ).items()


def test_an_unusable_database_gets_one_clear_line(tmp_path):
    environment = {"TEMPERVOL_DATABASE_URL": f"sqlite:///{tmp_path}/absent/x.db"}
    ended = subprocess.run([COMMAND, "serve"], env=environment, capture_output=True, text=True)
    assert ended.returncode == 1
    assert "TEMPERVOL_DATABASE_URL" in ended.stderr
    assert "Traceback" not in ended.stderr

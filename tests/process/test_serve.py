"""The installed command, as a real process on loopback."""

import subprocess

import psutil

from benchmarks.server import COMMAND, Server
from tests.helpers import load, ok, register, rows, simulate


def test_with_no_settings_it_serves_on_loopback_from_a_sqlite_file(tmp_path):
    with Server(tmp_path) as server:
        assert load(server.client, register(server.client), simulate(20))["forecast"]["var"] > 0
        sockets = psutil.Process(server.process.pid).net_connections()
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
    assert (tmp_path / "tempervol.db").exists()


def test_a_load_cut_short_by_a_kill_ends_as_an_undisturbed_one(tmp_path, database_url):
    returns = simulate(400)
    with Server(tmp_path, TEMPERVOL_DATABASE_URL=database_url) as server:
        client = server.client
        steady = load(client, register(client, "steady"), returns, mode="sequential")
        body = {"observations": rows(returns), "mode": "sequential"}
        accepted = client.post(f"{register(client, 'cut')}/observations?wait=0", json=body)
        ok(accepted, 202)
        server.kill()
        server.start()
        assert ok(client.get(accepted.headers["location"] + "?wait=120")) == steady


def test_an_unusable_database_gets_one_clear_line(tmp_path):
    environment = {"TEMPERVOL_DATABASE_URL": f"sqlite:///{tmp_path}/absent/x.db"}
    ended = subprocess.run([COMMAND, "serve"], env=environment, capture_output=True, text=True)
    assert ended.returncode == 1
    assert "TEMPERVOL_DATABASE_URL" in ended.stderr
    assert "Traceback" not in ended.stderr

import signal
from concurrent.futures import ThreadPoolExecutor

from tests.helpers import (
    eventually,
    everything,
    load,
    ok,
    register,
    register_slow,
    rows,
    simulate,
    sql,
)
from tests.support.server import Server, Worker, together


def sixteen_clients(servers):
    client, values = servers[0].client, simulate(64).round(6).tolist()
    path = register(client)

    def post(place):
        url, body = f"{path}/observations?wait=120", {"value": values[place]}
        (result,) = ok(servers[place % 2].client.post(url, json=body))["results"]
        assert result["value"] == values[place]
        return result

    with ThreadPoolExecutor(16) as pool:
        results = sorted(pool.map(post, range(len(values))), key=lambda result: result["t"])
    twin = register(client, "twin")
    assert load(client, twin, [result["value"] for result in results])["results"] == results
    assert everything(servers[1].client, path) == everything(client, twin)


def test_sixteen_clients_through_two_embedded_services(tmp_path, database_url):
    servers = [Server(tmp_path, TEMPERVOL_DATABASE_URL=database_url) for _ in range(2)]
    with together(*servers):
        sixteen_clients(servers)


def test_sixteen_clients_and_then_a_paused_worker(tmp_path, queue_settings, postgres_url):
    servers = [Server(tmp_path, **queue_settings) for _ in range(2)]
    sleeper, other = Worker(tmp_path, **queue_settings), Worker(tmp_path, **queue_settings)
    client, returns = servers[0].client, simulate(200)
    with together(*servers, sleeper):
        sixteen_clients(servers)

        path, twin = register_slow(client, "paused"), register_slow(client, "steady")
        body = {"observations": rows(returns), "mode": "sequential"}
        job = client.post(f"{path}/observations?wait=0", json=body).headers["location"]
        eventually(lambda: ok(client.get(job), 202)["status"] == "running")
        sleeper.process.send_signal(signal.SIGSTOP)
        with other:
            ok(client.get(f"{job}?wait=120"))
            assert "took back a job" in other.log.read_text()
            load(client, path, [1.5])
            assert other.stop() == 0
        revision = ok(client.get(path))["revision"]
        sleeper.process.send_signal(signal.SIGCONT)
        load(client, twin, [*returns, 1.5], mode="sequential")  # so it has woken, and works on
        assert ok(client.get(path))["revision"] == revision
        assert everything(client, path) == everything(client, twin)
        eventually(lambda: not sql(postgres_url, "SELECT id FROM procrastinate_jobs"))

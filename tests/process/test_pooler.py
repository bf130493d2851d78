from tests.helpers import everything, load, needed_in_ci, ok, register, simulate
from tests.support.postgres import find_pooler, pooler
from tests.support.server import Server, Worker, together


def test_behind_pgbouncer_with_a_space_in_the_password(
    tmp_path, postgres_folder, postgres_url, queue_settings
):
    needed_in_ci(find_pooler(), "pgbouncer is not installed")
    with pooler(postgres_folder, postgres_url, "open sesame") as url:
        settings = {**queue_settings, "TEMPERVOL_DATABASE_URL": url}
        server, worker = Server(tmp_path, **settings), Worker(tmp_path, **settings)
        with together(server, worker):
            client, returns = server.client, [*simulate(30), -15]
            path, twin = register(client), register(client, "twin")
            for value in returns:  # all at once, and the queue has the model only for the first
                assert client.post(f"{path}/observations?wait=0", json={"value": value}).is_success
            assert ok(client.get(f"{path}/jobs/31?wait=120"))["results"][0]["breach"]
            load(client, twin, returns)
            assert everything(client, path) == everything(client, twin)
            assert worker.stop() == 0
    written = server.log.read_text() + worker.log.read_text()
    assert not any(word in written for word in ("sesame", "unavailable", '"error"')), written

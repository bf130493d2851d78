import pytest
from fastapi.testclient import TestClient

from tempervol.api.application import create_app
from tempervol.service.context import Service
from tempervol.settings import Settings


@pytest.fixture(scope="module")
def shared_client(tmp_path_factory):
    """One service on SQLite for a module, for tests of figures that no database affects."""
    service = Service.open(Settings(database_url=f"sqlite:///{tmp_path_factory.mktemp('db')}/t.db"))
    service.database.migrate()
    with TestClient(create_app(service), base_url="http://localhost") as client:
        yield client

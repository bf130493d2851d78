import os
import uuid
from contextlib import contextmanager

import pytest
import sqlalchemy as sa
from fastapi.testclient import TestClient
from hypothesis import settings

from tempervol.api.application import create_app
from tempervol.jobs.embedded import EmbeddedRunner
from tempervol.service.context import Service
from tempervol.settings import Settings
from tests.helpers import needed_in_ci

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=100, database=None)
settings.load_profile("quick")


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path}/test.db"


@pytest.fixture
def postgres_url():
    """A new database, on the server that TEMPERVOL_TEST_POSTGRES_URL names."""
    server = os.environ.get("TEMPERVOL_TEST_POSTGRES_URL")
    needed_in_ci(server, "set TEMPERVOL_TEST_POSTGRES_URL to run this on PostgreSQL")
    address = sa.make_url(server).set(drivername="postgresql+psycopg")
    name = f"tempervol_test_{uuid.uuid4().hex}"
    admin = sa.create_engine(address, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    with admin.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
    yield address.set(database=name).render_as_string(hide_password=False)
    with admin.connect() as connection:
        connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request):
    return request.getfixturevalue(f"{request.param}_url")


def pytest_collection_modifyitems(items):
    """What does not depend on the database is marked `one_database`, and runs on SQLite alone."""
    items[:] = [
        item
        for item in items
        if not (item.get_closest_marker("one_database") and "[postgres" in item.name)
    ]
    items.sort(key=lambda item: item.path.parent.name != "web")  # the longest must not start last


def pytest_configure(config):
    config.addinivalue_line("markers", "one_database: needs no second run on PostgreSQL")


@pytest.fixture
def open_client(database_url):
    """Starts the service on this test's database, as often as a test needs."""

    def start(**overrides):
        service = Service.open(Settings(**{"database_url": database_url, **overrides}))
        service.database.migrate()
        return TestClient(create_app(service), base_url="http://localhost")

    return start


@pytest.fixture
def client(open_client):
    with open_client() as started:
        yield started


@pytest.fixture
def paused(monkeypatch):
    """Within `with paused():` no job is worked on."""

    @contextmanager
    def pause():
        with monkeypatch.context() as patch:
            patch.setattr(EmbeddedRunner, "wake", lambda *_: None)
            yield

    return pause

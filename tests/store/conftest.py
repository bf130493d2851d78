from contextlib import closing

import pytest

from tempervol.store.database import Database


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as database:
        database.migrate()
        yield database

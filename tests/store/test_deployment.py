"""Databases as they are found: old, restored, oddly encoded, or with awkward passwords."""

import gzip
import logging
import sqlite3
import sys
import threading
from pathlib import Path

import pytest
import sqlalchemy as sa
from psycopg.conninfo import conninfo_to_dict

from tempervol import logs
from tempervol.store.database import Database, DatabaseUnavailableError, UnusableDatabaseError
from tests.helpers import load, ok, register, simulate, sql

SECRET = "open sesame'\\%+/:é"


def address(password):
    url = sa.URL.create("postgresql", "me", password, "127.0.0.1", database="x")
    return url.render_as_string(hide_password=False)


def test_libpq_is_given_the_password_and_the_options_as_they_were_meant():
    database = Database(f"{address(SECRET)}?options=-c%20search_path%3Dtv")
    given = conninfo_to_dict(database.conninfo)
    assert (given["password"], given["options"]) == (SECRET, "-c search_path=tv")


@pytest.mark.parametrize("password", ["a@tail", "a@b/tail", "a@b?tail"])
def test_a_bare_at_sign_is_refused_without_showing_the_rest(password):
    with pytest.raises(UnusableDatabaseError, match="%40") as caught:
        Database(f"postgresql://me:{password}@127.0.0.1/x")
    assert "tail" not in str(caught.value)


def test_no_library_can_log_a_secret(capsys, monkeypatch):
    for owner, name in ((sys, "excepthook"), (threading, "excepthook"), (logging.root, "handlers")):
        monkeypatch.setattr(owner, name, [] if name == "handlers" else getattr(owner, name))
    database, key = Database(f"{address(SECRET)}?sslpassword=xyzzy"), f"tv_{'a' * 12}_{'b' * 64}"
    logs.configure("info", database.secrets)
    for text in (SECRET, repr(SECRET), address(SECRET), database.conninfo, key):
        logging.getLogger("psycopg").error("said %s", text, exc_info=ValueError(text))
        sys.excepthook(ValueError, ValueError(text), None)
    logging.captureWarnings(False)
    written = capsys.readouterr().err
    assert len(written.splitlines()) == 10
    assert not any(word in written for word in ("sesame", "xyzzy", "bbbb"))


@pytest.mark.one_database
def test_sqlite_needs_nothing_that_came_after_3_24(open_client, monkeypatch):
    statements, connect = [], sqlite3.dbapi2.connect

    def traced(*given, **named):
        connection = connect(*given, **named)
        connection.set_trace_callback(statements.append)
        return connection

    monkeypatch.setattr(sqlite3.dbapi2, "connect", traced)
    monkeypatch.setattr(sqlite3.dbapi2, "sqlite_version_info", (3, 24, 0))
    with open_client() as client:
        load(client, path := register(client), [1, -1, 0.5, -20])
        ok(client.put(f"{path}/observations/2", json={"value": 1}))
        ok(client.get(f"{path}/outliers"))
    assert any("INSERT INTO models" in statement for statement in statements)
    assert not [each for each in statements if "RETURNING" in each or "->>" in each]
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 22, 0))
    with pytest.raises(UnusableDatabaseError, match=r"3\.24"):
        open_client()


@pytest.mark.one_database
@pytest.mark.parametrize("released", [False, True])
def test_sqlite_gives_space_back(open_client, tmp_path, released):
    def size():
        return sum(file.stat().st_size for file in tmp_path.glob("test.db*"))

    if released:
        packed = (Path(__file__).parent / "released" / "0.2.0.db.gz").read_bytes()
        (tmp_path / "test.db").write_bytes(gzip.decompress(packed))
    with open_client() as client:
        before, path = size(), register(client, sampler={"particles": 1024})
        load(client, path, simulate(500))
        assert size() > before + 2e6
        client.delete(path)
        assert size() < before + 1e5


def test_a_file_that_is_no_database(tmp_path):
    (tmp_path / "notes.db").write_text("not a database " * 100)
    with pytest.raises(DatabaseUnavailableError, match="not a database"):
        Database(f"sqlite:///{tmp_path}/notes.db").migrate()


def test_a_dump_restored_without_comments(postgres_url):
    database, version = (
        Database(postgres_url),
        "SELECT obj_description('procrastinate_jobs'::regclass)",
    )
    database.migrate()
    before = sql(postgres_url, version)
    sql(postgres_url, "COMMENT ON TABLE procrastinate_jobs IS NULL")
    database.migrate()
    database.close()
    assert sql(postgres_url, version) == before != [(None,)]


def test_a_database_in_sql_ascii_is_named_as_such(postgres_url):
    url = sa.make_url(postgres_url)
    name = f"{url.database}_ascii"
    with sa.create_engine(
        url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool
    ).connect() as admin:
        admin.exec_driver_sql(
            f"CREATE DATABASE {name} ENCODING 'SQL_ASCII' LOCALE 'C' TEMPLATE template0"
        )
        try:
            with pytest.raises(UnusableDatabaseError, match="SQL_ASCII"):
                Database(url.set(database=name).render_as_string(hide_password=False)).migrate()
        finally:
            admin.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")

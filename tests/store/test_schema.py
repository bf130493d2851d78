import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from tempervol.store.database import Database, UnusableDatabaseError
from tempervol.store.tables import metadata


def test_the_migrations_build_the_tables_that_the_code_expects(database):
    database.migrate()
    with database.reading() as connection:
        ours = {"include_name": lambda name, *_: not (name or "").startswith("procrastinate")}
        assert compare_metadata(MigrationContext.configure(connection, opts=ours), metadata) == []


def test_a_database_from_a_later_release_is_refused(database):
    with database.writing() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(UnusableDatabaseError, match="later release"):
        database.migrate()


@pytest.mark.parametrize("url", ["sqlite://", "mysql://host/name", "tempervol.db"])
def test_other_databases_are_refused(url):
    with pytest.raises(UnusableDatabaseError, match="sqlite:///FILE"):
        Database(url)


def test_a_migration_that_fails_leaves_nothing_of_those_before_it(database_url):
    database = Database(database_url)

    def fail_at_the_last(_connection, _cursor, statement, *_):
        if "CREATE TABLE events" in statement:
            raise ZeroDivisionError

    sa.event.listen(database._engine, "before_cursor_execute", fail_at_the_last)
    with pytest.raises(ZeroDivisionError):
        database.migrate()
    with database.reading() as connection:
        assert sa.inspect(connection).get_table_names() == []
    database.close()

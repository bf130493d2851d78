"""Transactions, and the statements that go straight to the driver."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tempervol.store import models


@pytest.fixture(autouse=True)
def model(database):
    with database.writing() as connection:
        models.add(connection, "m", {}, {})


def stored(database):
    with database.reading() as connection:
        return models.by_id(connection, "m")


def test_a_read_sees_one_state_and_the_next_read_a_newer_one(database):
    with database.reading() as reader:
        model = models.by_id(reader, "m")
        with database.writing() as writer:
            assert models.advance(writer, model, applied=7)
        assert models.by_id(reader, "m") == model
    assert [stored(database).applied for _ in range(3)] == [7, 7, 7]


def test_a_write_that_raises_is_undone(database):
    def write():
        with database.writing() as connection:
            models.advance(connection, models.by_id(connection, "m"), applied=7)
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        write()
    assert stored(database).applied == 0


def test_json_comes_back_exactly(database):
    values = st.floats(allow_nan=False, allow_infinity=False) | st.integers(0, 2**63) | st.none()

    @given(st.dictionaries(st.text(), st.lists(values)))
    def check(summary):
        with database.writing(flush=False) as connection:
            models.update(connection, stored(database).key, summary=summary)
        assert repr(stored(database).summary) == repr(summary)

    check()

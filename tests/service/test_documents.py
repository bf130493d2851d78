import io
import json
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tempervol.api.layers import bodies
from tempervol.service import documents
from tempervol.service.errors import InvalidError, ServiceError, TooLargeError

TEXT = st.text('a€"\\,[]{} ', max_size=4)
VALUES = st.recursive(
    st.none() | st.integers(-999, 999) | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=2),
    max_leaves=4,
)
OBJECTS = st.fixed_dictionaries({"a": VALUES, "rows": st.lists(VALUES, max_size=40), "z": VALUES})


def read(body):
    whole = {}
    with patch.object(documents, "LARGEST_PIECE", 300):
        for name, place, value in documents.members(io.BytesIO(body), ["rows"]):
            whole[name] = value if place is None else [*whole[name], value]
    return whole


@given(OBJECTS, st.sampled_from([None, 0]), st.booleans())
def test_it_reads_what_json_reads(whole, indent, escaped):
    assert read(json.dumps(whole, indent=indent, ensure_ascii=escaped).encode()) == whole


@given(OBJECTS, st.data())
def test_it_refuses_what_json_refuses(whole, data):
    body = json.dumps(whole).encode()
    place = data.draw(st.integers(0, len(body) - 1))
    body = body[:place] + data.draw(st.sampled_from([b"", b",", b"]", b"\xff"])) + body[place + 1 :]
    try:
        expected = json.loads(body, object_pairs_hook=documents.without_repeats)
    except (ValueError, InvalidError):
        with pytest.raises(ServiceError):
            read(body)
    else:
        assert read(body) == expected


@pytest.mark.parametrize("piece", [b'"%s"' % (b"x" * 900), b"[%s0]" % (b"0, " * 300), b"1" * 900])
def test_a_piece_beyond_the_limit(piece):
    with pytest.raises(TooLargeError):
        read(b'{"rows": [%s]}' % piece)


@given(st.lists(TEXT, min_size=2, max_size=9), st.integers(1, 9))
def test_values_are_counted_outside_text_across_chunks(texts, chunk):
    body = json.dumps(texts).encode()
    with patch.object(bodies, "_CHUNK", chunk):
        bodies._check_shape(body, len(texts))
        with pytest.raises(TooLargeError):
            bodies._check_shape(body, len(texts) - 1)

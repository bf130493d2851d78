import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from tempervol.store.array_format import DamagedCloudError, decode, encode

ARRAYS = st.dictionaries(
    st.text(max_size=5),
    arrays.arrays(
        st.sampled_from(["<f4", ">f8", "<i8", "?"]), arrays.array_shapes(min_dims=0, min_side=0)
    ),
    max_size=3,
)


@given(ARRAYS)
def test_arrays_come_back_as_they_were(named):
    back = decode(encode({name: array.T for name, array in named.items()}))
    assert list(back) == list(named)
    for name, array in named.items():
        assert (back[name].shape, back[name].dtype.str[1:]) == (array.T.shape, array.dtype.str[1:])
        np.testing.assert_array_equal(back[name], array.T)


@given(ARRAYS, st.data())
def test_any_changed_or_lost_byte_is_noticed(named, data):
    payload = bytearray(encode(named))
    place = data.draw(st.integers(0, len(payload) - 1))
    with pytest.raises(DamagedCloudError):
        decode(bytes(payload[:place]))
    payload[place] ^= data.draw(st.integers(1, 255))
    with pytest.raises(DamagedCloudError):
        decode(bytes(payload))

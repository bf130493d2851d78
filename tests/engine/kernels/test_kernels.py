"""The vector exp, log and generator, and the plumbing around the kernels."""

import itertools

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tempervol.engine.kernels.elementary import EXP_LIMIT, exp, log
from tempervol.engine.kernels.generator import (
    fill_normal,
    key_streams,
    next_word,
    seed_streams,
    uniform,
)
from tempervol.engine.kernels.layout import from_lanes, to_lanes
from tempervol.engine.kernels.simd import load, store
from tempervol.engine.kernels.sorted_filter import sorting_network
from tempervol.engine.moves.gibbs import truncated_normal
from tempervol.engine.smc.paths import SPILL, WINDOW, Paths
from tempervol.engine.smc.resampling import multinomial, systematic
from tempervol.engine.smc.streams import Streams
from tests.engine.checks import LIMIT, worst_error


def mapped(function, values):
    @numba.njit
    def run(rows):
        for row in range(len(rows)):
            store(rows, row, function(load(rows, row)))
        return rows

    return run(values.reshape(-1, 16).copy()).ravel()


def drawn(function, stream, rows, dtype):
    @numba.njit
    def run(stream, out):
        for row in range(len(out)):
            store(out, row, function(stream))
        return out

    return run(stream, np.empty((rows, 16), dtype))


@numba.njit
def normals(stream, rows):
    out = np.empty((rows, 16), np.float32)
    fill_normal(stream, out)
    return out


def test_exp_is_accurate_and_saturates():
    x = np.linspace(-EXP_LIMIT, EXP_LIMIT, 2**20, dtype=np.float32)
    x[:4] = -np.inf, -1e9, 1e9, np.inf
    expected = np.exp(np.clip(x.astype(float), -EXP_LIMIT, EXP_LIMIT))
    assert np.abs(mapped(exp, x) / expected - 1).max() < 2**-22


def test_log_is_accurate_over_all_magnitudes_and_near_one():
    x = np.concatenate((np.geomspace(1e-37, 1e38, 2**19), np.linspace(0.5, 2, 2**19))).astype("f4")
    exact = np.log(x.astype(float))
    assert (np.abs(mapped(log, x) - exact) <= 2**-21 * np.abs(exact)).all()


def test_the_generator_is_xoshiro128_plus_plus():
    stream = np.repeat(np.arange(1, 5, dtype=np.uint32), 16).reshape(4, 16)
    state, expected, mask = [1, 2, 3, 4], [], 2**32 - 1
    for _ in range(50):
        total, shifted = (state[0] + state[3]) & mask, state[1] << 9 & mask
        expected.append(((total << 7 | total >> 25) + state[0]) & mask)
        for target, source in ((2, 0), (3, 1), (1, 2), (0, 3)):
            state[target] ^= state[source]
        state[2] ^= shifted
        state[3] = (state[3] << 11 | state[3] >> 21) & mask
    assert expected[:2] == [641, 1573767]
    assert drawn(next_word, stream, 50, np.uint32)[:, 7].tolist() == expected


def test_uniforms_are_uniform_and_inside_the_interval():
    u = drawn(uniform, seed_streams(np.random.default_rng(0), 1)[0], 2**17, np.float32).ravel()
    assert 0 < u.min() < u.max() < 1
    assert stats.kstest(u.astype(float), "uniform").pvalue > 1e-4


def test_normals_have_the_right_law_far_into_both_tails():
    stream = seed_streams(np.random.default_rng(1), 1)[0]
    edges = np.array([-9, -5, -4.5, *np.linspace(-4, 4, 41), 4.5, 5, 9])
    counts = sum(np.histogram(normals(stream, 2**18 + 1), edges)[0] for _ in range(12))
    expected = np.diff(stats.norm.cdf(edges)) * counts.sum()
    assert np.abs((counts - expected) / np.sqrt(expected)).max() < LIMIT
    assert counts[0] > 0 < counts[-1]


def keyed(seed, place):
    streams = np.empty((2, 4, 16), np.uint32)
    key_streams(seed, place, streams)
    return streams


def test_streams_are_independent_across_lanes_stages_times_seeds_and_steps():
    keys = (
        Streams(1, 5).stage(1),
        Streams(1, 5).stage(2),
        Streams(1, 6).stage(1),
        Streams(2, 5).stage(1),
    )
    streams = np.concatenate(
        [*(seed_streams(rng, 1) for rng in keys), keyed(1, 5), keyed(1, 6), keyed(2, 5)]
    )
    draws = np.hstack([normals(stream, 40_001) for stream in streams]).astype(float)
    for values in (draws, draws**2):
        correlations = np.corrcoef(np.hstack((values[1:], values[:-1])).T) - np.eye(320)
        assert np.abs(correlations).max() * np.sqrt(40_000) < 5.5  # over 51,040 pairs


@pytest.mark.parametrize(
    ("mean", "lower", "upper"), [(0, -1, 2), (40, -1, 1), (-40, -1, 1), (3, -1e-3, 0)]
)
def test_truncated_normals_match_scipy(mean, lower, upper):
    draws = truncated_normal(
        np.full(20_000, mean), np.ones(20_000), lower, upper, np.random.default_rng(0)
    )
    assert stats.kstest(draws, stats.truncnorm(lower - mean, upper - mean, mean).cdf).pvalue > 1e-4


@pytest.mark.parametrize("scheme", [multinomial, systematic])
def test_resampling_is_unbiased_and_never_picks_a_zero_weight(scheme):
    weights, rng = np.array([0, 0.07, 0.5, 0, 0.43, 0]), np.random.default_rng(0)
    counts = np.array([np.bincount(scheme(weights, rng), minlength=6) for _ in range(2000)])
    assert not counts[:, weights == 0].any()
    assert worst_error(counts[:, [1, 4]], 6 * weights[[1, 4]]) < LIMIT


@given(st.integers(2, 200), st.integers(0, 1000))
def test_the_network_sorts(count, seed):
    values = np.random.default_rng(seed).permutation(count).tolist()
    for left, right in sorting_network(count).tolist():
        values[left], values[right] = sorted((values[left], values[right]))
    assert values == list(range(count))


@given(st.integers(1, 40), st.integers(1, 3), st.integers(1, 100), st.integers(0, 80), st.data())
def test_paths_keep_their_states_however_they_are_cut(particles, stride, first, more, data):
    states = np.arange((first + more) * stride * particles, dtype=np.float32).reshape(-1, particles)
    paths = Paths.from_whole(stride, to_lanes(states[: first * stride]))
    for start, stop in itertools.pairwise(range(first * stride, len(states) + 1, stride)):
        paths = paths.extended(to_lanes(states[start:stop]))
    assert min(WINDOW, first + more) <= paths.recent.shape[1] // stride < WINDOW + SPILL
    ancestors = np.array(
        data.draw(st.lists(st.integers(0, particles - 1), min_size=particles, max_size=particles))
    )
    np.testing.assert_array_equal(
        from_lanes(paths.select(ancestors).whole(), particles), states[:, ancestors]
    )
    start = data.draw(st.integers(0, first + more - 1))
    np.testing.assert_array_equal(
        paths.between(start, first + more, particles), states[stride - 1 :: stride][start:]
    )

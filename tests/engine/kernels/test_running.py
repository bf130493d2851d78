"""Interrupting kernels, and their cache on disk."""

import importlib
import threading

import pytest

from tempervol.engine import SV, Sampler, set_threads
from tempervol.engine.kernels import compiler, threads
from tempervol.engine.runtime import interruptible
from tests.helpers import simulate


@pytest.fixture(params=[1, 2])
def thread_count(request):
    set_threads(request.param)
    yield
    set_threads()


def stop_at(count):
    looks = iter(range(count))

    def check():
        if next(looks, None) is None:
            raise InterruptedError

    return check


def test_an_interruption_ends_nested_work_on_every_thread(thread_count):
    done = []

    def piece(*_):
        threading.Event().wait(0.002)
        done.append(1)

    with pytest.raises(InterruptedError), interruptible(stop_at(5)):
        threads.each(lambda _: threads.launch(piece, 1000, 10**10), 4, 10**10)
    assert 0 < len(done) < 500


def test_a_fit_is_interrupted_within_a_stage(thread_count):
    sampler = Sampler(variant="paper", particles=1024, filter_particles=200)
    stages = []
    with pytest.raises(InterruptedError), interruptible(stop_at(10)):
        SV(unit="percent", sampler=sampler).fit(
            simulate(600), on_stage=lambda *stage: stages.append(stage)
        )
    assert not stages


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_empty_file_in_the_cache_is_replaced(suffix, tmp_path, monkeypatch):
    (tmp_path / f"doubling_{suffix}.py").write_text("def double(x):\n    return 2 * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(compiler, "CACHE_FOLDER", tmp_path)
    double = importlib.import_module(f"doubling_{suffix}").double
    compiler.kernel(double)(1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(b"")
    assert compiler.kernel(double)(2) == 4
    healed = compiler.kernel(double)
    assert (healed(3), sum(healed.stats.cache_hits.values())) == (6, 1)


def test_two_processes_that_save_unlike_types_at_once_keep_their_own_code(tmp_path, monkeypatch):
    (tmp_path / "halving.py").write_text("def halve(x):\n    return x / 2\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(compiler, "CACHE_FOLDER", tmp_path)
    halve = importlib.import_module("halving").halve
    compiler.kernel(halve)(1.0)
    (index,) = tmp_path.rglob("*.nbi")
    written = index.read_bytes()
    index.unlink()  # the second has not seen it yet, and the first then writes it last
    compiler.kernel(halve)(1j)
    index.write_bytes(written)
    later = compiler.kernel(halve)
    assert (later(3.0), later(4j), sum(later.stats.cache_hits.values())) == (1.5, 2j, 2)

"""Gets a process ready to sample: its threads, and its kernels compiled before anyone waits."""

from tempervol.engine.blas import one_blas_thread
from tempervol.engine.kernels.compiler import CACHE_FOLDER
from tempervol.engine.kernels.interruption import interruptible
from tempervol.engine.models.sv import SV
from tempervol.engine.samplers.settings import Sampler

__all__ = ["interruptible", "is_compiled", "one_blas_thread", "warm_up"]


def is_compiled() -> bool:
    return CACHE_FOLDER is not None and any(CACHE_FOLDER.rglob("*.nbc"))


def warm_up() -> None:
    model = SV(unit="percent", seed=0, sampler=Sampler(particles=32))
    fit, _ = model.fit([(-1) ** day * (1 + day % 3) for day in range(40)]).update(1.0)
    fit.predictive(2)
    fit.parameters()

"""The numba settings that all kernels share, and their cache on disk."""

import hashlib
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core.caching import FunctionCache, IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., Any])

# Only drivers allocate, so the rest can do without numba's reference counting (`_nrt`), whose
# atomic instructions would otherwise land in inner loops. There is no fastmath: NaN stays NaN.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

# For constants that one kernel passes to another, which numba would compile again for each value.
plain_int: Any = np.intp
plain_bool: Any = np.bool_


def _cache_folder() -> Path | None:
    """A writable folder named after the kernels' source, or None if there is none.

    numba notices an edit to a cached function's own file only. Keying the folder on every file
    here makes an edit to a callee count too.
    """
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    root = numba.config.CACHE_DIR or platformdirs.user_cache_dir("tempervol")
    folder = Path(root, f"kernels-{hashlib.sha256(source).hexdigest()[:16]}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


CACHE_FOLDER = _cache_folder()


class _Cache(FunctionCache):  # type: ignore[misc]
    """A damaged file, or a full disk, costs a compilation and no more."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            self._use_files_of(signature, context.codegen())
            return super().load_overload(signature, context)
        except Exception as error:
            logging.getLogger(__name__).warning(
                "compiling a kernel again, as its file in %s is damaged: %r", CACHE_FOLDER, error
            )
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            self._use_files_of(signature, compiled.codegen)
            super().save_overload(signature, compiled)

    def _use_files_of(self, signature: Any, codegen: Any) -> None:
        """Files of its own, which every installed copy of the same source shares.

        numba numbers a function's files with no lock. Two processes that compile it for unlike
        types or processors could then take the same number, and later run each other's code.
        """
        key = repr((signature, codegen.magic_tuple(), numba.__version__))
        name = f"{self._impl.filename_base}-{hashlib.sha256(key.encode()).hexdigest()[:12]}"
        self._cache_file = IndexDataCacheFile(str(CACHE_FOLDER), name, None)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached."""
    return _cached(function, _OPTIONS)


def driver(function: Function) -> Function:
    """A kernel that makes its own working arrays, and leaves the inner loops to other kernels."""
    return _cached(function, _OPTIONS | {"_nrt": True})


def _cached(function: Function, options: dict[str, Any]) -> Function:
    compiled = numba.njit(function, nogil=True, no_cfunc_wrapper=True, **options)
    if CACHE_FOLDER is not None:
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(CACHE_FOLDER)
        try:
            compiled._cache = _Cache(function)  # what `enable_caching` does
        finally:
            numba.config.CACHE_DIR = users_folder
    return cast(Function, compiled)


def allocating(function: Function) -> Function:
    """Compile a function that only drivers call, and that may make arrays as they do."""
    return cast(Function, numba.njit(function, **_NO_WRAPPERS, **_OPTIONS | {"_nrt": True}))


def inline(function: Function) -> Function:
    """Compile a function that only kernels call, into the body of its caller."""
    return cast(Function, numba.njit(function, forceinline=True, **_NO_WRAPPERS, **_OPTIONS))

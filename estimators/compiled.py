"""The decorators that compile the estimators' kernels with numba.

In a kernel, division by zero gives NaN or infinity, which the caller sees as an estimator that
has diverged.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from estimators import kernel_cache

Array = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., object])

_logger = logging.getLogger(__name__)


def compiled(function: Function) -> Function:
    """Compiles a kernel on first use, and caches it until any of its sources changes."""
    name = function.__qualname__
    try:
        digest = kernel_cache.digest_of(function.__module__)
        # numba names the cache's files after the function, at the moment that it is decorated.
        function.__qualname__ = f"{name}.{digest}"
        kernel = numba.njit(cache=True, error_model="numpy")(function)
    except (OSError, RuntimeError) as error:  # no source to read, or no folder to write in
        _logger.debug("%s.%s cannot be cached: %s", function.__module__, name, error)
        return cast(Function, numba.njit(error_model="numpy")(function))
    finally:
        function.__qualname__ = name
    if numba.extending.is_jitted(kernel):  # it is not under NUMBA_DISABLE_JIT
        kernel_cache.remove_stale(kernel.stats.cache_path, function.__code__.co_filename, digest)
    return cast(Function, kernel)


def inlined(function: Function) -> Function:
    """Compiles a small part into each kernel that calls it.

    A call that passes arrays costs more than such a part does.
    """
    with suppress(OSError):
        kernel_cache.digest_of(function.__module__)  # read before an upgrade can replace the files
    return cast(Function, numba.njit(forceinline=True, error_model="numpy")(function))

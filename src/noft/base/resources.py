"""The cores and memory that a calculation may use."""

import ctypes
import os
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from threading import Semaphore
from typing import TypeVar

import psutil
from threadpoolctl import ThreadpoolController

from noft.base.errors import InputError
from noft.base.quotas import core_limits, memory_limits

T = TypeVar("T")
R = TypeVar("R")

_CGROUP = Path("/sys/fs/cgroup")
_threads: ContextVar[int] = ContextVar("threads", default=1)
_share: ContextVar[int | None] = ContextVar("share", default=None)

FEW_AT_A_TIME = Semaphore(2)
"""For stretches of many short array operations. Threads hand the interpreter to one another after
each, so that more of them would only slow one another."""


def granted_cores() -> int:
    """Return the cores that affinity, a container's quota and OMP_NUM_THREADS all allow."""
    limits = [os.cpu_count() or 1, *core_limits(_CGROUP)]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    with suppress(KeyError, ValueError):  # a list's later counts are for nested regions
        limits.append(int(os.environ["OMP_NUM_THREADS"].split(",")[0]))
    return max(1, min(limits))


def default_memory() -> int:
    """Return most of the bytes that are free, within the limits of cgroups and a Dask worker."""
    return int(0.85 * min([psutil.virtual_memory().available, *memory_limits(_CGROUP)]))


def allowed_memory(size: str | float | None) -> int:
    return default_memory() if size is None else parse_memory(size)


def parse_memory(size: str | float) -> int:
    """Return the bytes in a size such as `8GB`. A bare number is in megabytes, as in PySCF."""
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?)b?)?\s*", str(size).lower())
    if not match or float(match[1]) == 0:
        raise InputError(f"Cannot read the memory size '{size}'. Write it like 8GB or 500MB.")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or "m"))


def format_bytes(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def check_room(needed: float, allowed: float, what: str, advice: str) -> None:
    if needed > allowed:
        raise InputError(
            f"{what} about {format_bytes(needed)} of memory, and {format_bytes(allowed)} is "
            f"allowed. Allow more, or {advice}."
        )


def keep_freed_memory(keep: bool) -> None:
    """Tell glibc whether to keep freed arrays for reuse, which is faster but takes a third more."""
    trim_threshold, mmap_threshold = -1, -3
    with suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).mallopt(mmap_threshold, 2**25 if keep else 2**16)
        ctypes.CDLL(None).mallopt(trim_threshold, 2**26 if keep else 2**17)


@cache
def _libraries() -> ThreadpoolController:
    import pyscf.gto  # noqa: F401  (a controller sees only the libraries loaded before it)
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Run `parallel_map` and PySCF's integrals on `count` threads, and every BLAS on one.

    NumPy, SciPy and PySCF each load a BLAS whose idle threads spin, so they slow one another.
    """
    count = _share.get() or count or granted_cores()
    token = _threads.set(count)
    try:
        with _libraries().limit(limits={"blas": 1, "openmp": count}):
            yield
    finally:
        _threads.reset(token)


def without_openmp() -> AbstractContextManager[object]:
    """Run PySCF's C code on the calling thread alone.

    PySCF's own `with_omp_threads` warns wherever it was built without OpenMP, as on macOS.
    """
    return _libraries().select(user_api="openmp").limit(limits=1)


@contextmanager
def as_worker(threads: int) -> Iterator[None]:
    """Hold a task to its share of the cores, whatever the options that came with it say."""
    token = _share.set(threads)
    try:
        with using_threads(threads):
            yield
    finally:
        _share.reset(token)


def is_worker() -> bool:
    return _share.get() is not None


@cache
def _pool(count: int, _process: int) -> ThreadPoolExecutor:
    # Threads do not survive a fork, so each process has pools of its own.
    return ThreadPoolExecutor(count, thread_name_prefix="noft")


def parallel_map(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Map in order over the threads of `using_threads`."""
    items, count = list(items), _threads.get()
    if count == 1 or len(items) == 1:
        return map(function, items)
    return _a_few_at_a_time(_pool(count, os.getpid()), function, items, count + 2)


def _a_few_at_a_time(
    pool: ThreadPoolExecutor, function: Callable[[T], R], items: list[T], ahead: int
) -> Iterator[R]:
    """Results that are made faster than they are used would otherwise fill the memory."""
    running = deque(pool.submit(function, item) for item in items[:ahead])
    for item in items[ahead:]:
        result = running.popleft().result()
        running.append(pool.submit(function, item))
        yield result
    while running:
        yield running.popleft().result()


def thread_count() -> int:
    return _threads.get()


def parallel_for(action: Callable[[T], None], items: Iterable[T]) -> None:
    for _ in parallel_map(action, items):
        pass

"""The one seam through which independent tasks run: here, on local processes, or on a cluster."""

import multiprocessing
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, as_completed
from contextlib import ExitStack
from typing import TypeVar

from noft.errors import InputError, import_extra
from noft.options import Options
from noft.resources import allowed_memory, as_worker, granted_cores, is_worker

T = TypeVar("T")
R = TypeVar("R")

WORTH_PROCESSES = 3.0
"""Seconds. Tasks run here until they have taken this long, since a process is slow to start."""

PROCESS_BYTES = 200e6
CONNECTION_SECONDS = 10


class Workers(ExitStack):
    """Runs tasks on the user's executor, else on the options' scheduler, else on local processes.

    A task is plain data, and its function belongs to a module. Its result does not depend on where
    it ran. A task's own tasks stay in its process, so that no core is asked for twice.
    """

    def __init__(
        self,
        options: Options,
        executor: Executor | None = None,
        *,
        local: bool = True,
        announce: Callable[[str], None] = lambda _: None,
    ) -> None:
        super().__init__()
        self._options, self._given, self._local, self._announce = options, executor, local, announce
        self._pool: Executor | None = None
        self._processes, self._seconds_here = 0, 0.0

    def __enter__(self) -> "Workers":
        if self._given is None and self._options.scheduler is not None and not is_worker():
            self._given = self._connect(self._options.scheduler)
        return self

    def _connect(self, address: str) -> Executor:
        distributed = import_extra("distributed", "dask")
        try:
            client = distributed.Client(address, timeout=CONNECTION_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at '{address}': {error}. Start one with "
                "'dask scheduler', and give the address that it prints."
            ) from None
        self.callback(client.close)
        if not client.nthreads():
            self._announce("the scheduler has no workers yet")
        return client.get_executor(pure=False)

    def map(self, function: Callable[[T], R], tasks: Sequence[T], memory_each: int) -> list[R]:
        results = dict(self.as_completed(function, tasks, memory_each))
        return [results[index] for index in range(len(tasks))]

    def as_completed(
        self, function: Callable[[T], R], tasks: Sequence[T], memory_each: int
    ) -> Iterator[tuple[int, R]]:
        """Yield each task's index and result. `memory_each` is the bytes that one task needs."""
        done = 0
        while done < len(tasks) and not (found := self._elsewhere(len(tasks) - done, memory_each)):
            began, result = time.monotonic(), function(tasks[done])
            self._seconds_here += time.monotonic() - began
            yield done, result
            done += 1
        if done == len(tasks):
            return
        assert found is not None
        executor, threads = found
        futures = {
            executor.submit(_run, function, tasks[index], threads): index
            for index in range(done, len(tasks))
        }
        try:
            for future in as_completed(futures):
                yield futures[future], future.result()
        except BrokenExecutor:
            raise InputError(
                "A worker process died, most likely for want of memory. Allow less with 'memory' "
                "or fewer 'threads', and restart from the checkpoint."
            ) from None
        finally:
            for future in futures if executor is self._given else ():
                future.cancel()

    def _elsewhere(self, count: int, memory_each: int) -> tuple[Executor, int] | None:
        """Return where this many tasks should run and on how many threads each, if not here."""
        if self._given is not None:
            return self._given, 1
        if count < 2 or not self._local or self._seconds_here < WORTH_PROCESSES:
            return None
        cores = self._options.threads or granted_cores()
        if self._pool is None:
            room = allowed_memory(self._options.memory) // (memory_each + PROCESS_BYTES)
            self._processes = int(min(cores, room))
            if self._processes < 2 or is_worker() or multiprocessing.current_process().daemon:
                return None
            # Unlike the standard library's, these processes do not run the user's script again.
            from loky import ProcessPoolExecutor

            self._pool = pool = ProcessPoolExecutor(self._processes, initializer=_ignore_ctrl_c)
            self.callback(pool.shutdown, kill_workers=True)
        return self._pool, cores // min(count, self._processes)


IN_PROCESS = Workers(Options(), local=False)


def _ignore_ctrl_c() -> None:
    """The parent hears it too, and ends its workers once it has saved their work."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run(function: Callable[[T], R], task: T, threads: int) -> R:
    with as_worker(threads):
        return function(task)

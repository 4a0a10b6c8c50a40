"""Factors in shards on Dask's workers. Each builds its own, so a lost one can be built again."""

import time
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from noft.base.arrays import Array
from noft.base.errors import InputError, import_extra
from noft.base.resources import as_worker, format_bytes
from noft.base.workers import reporting_lost_workers
from noft.integrals.factors import Factors, Kernel, Packed, added
from noft.integrals.fitting import Fit
from noft.integrals.storage import Storage

WORKER_SECONDS = 600
"""How long to wait for the first worker, whose batch job may be queued."""

SHARE_OF_MEMORY = 0.55
"""Of a worker's limit. Dask moves data to disk beyond 0.6."""


class Sharded(Factors):
    """The combinations `mixing` of the fitting functions, split evenly over the workers."""

    def __init__(
        self, client: Any, fit: Fit, mixing: Array, storage: Storage, dtype: type = np.float64
    ) -> None:
        self.count, self.size, self.storage = len(mixing), fit.basis.shape[1], storage
        self._client, self._fit, self._mixing = client, fit, mixing
        limits = _memory_limits(client)
        workers = sorted(limits)[: self.count]
        edges = np.linspace(0, self.count, len(workers) + 1).round().astype(int).tolist()
        each = self.count / len(workers) * self.size**2 * np.dtype(dtype).itemsize / 2
        if 0 < min(limits.values()) * SHARE_OF_MEMORY < each:
            raise InputError(
                f"Each of {len(workers)} workers would hold {format_bytes(each)}, and one may use "
                f"only {format_bytes(min(limits.values()))} in all. Start more workers."
            )
        # Naming the worker keeps Dask from moving a shard to an idle one, and allowing others
        # lets it rebuild the shard when that worker is lost.
        self._shards = []
        for (first, last), worker in zip(pairwise(edges), workers, strict=True):
            submit = partial(client.submit, pure=False, workers=[worker], allow_other_workers=True)
            shard = submit(_build, fit, mixing[first:last], first, dtype)
            self._shards.append(partial(submit, _apply, shard))

    def map(
        self, kernel: Kernel, *arrays: Array, precise: bool = True
    ) -> Iterator[tuple[Array, ...]]:
        for shard in self._shards:
            yield from _result(shard(False, kernel, arrays, precise))

    def sum(self, kernel: Kernel, *arrays: Array, precise: bool = True) -> list[Array]:
        futures = [shard(True, kernel, arrays, precise) for shard in self._shards]
        return added(map(_result, futures))

    def mixed(self, mixing: Array) -> "Sharded":
        mixing = mixing @ self._mixing[: mixing.shape[1]]
        return Sharded(self._client, self._fit, mixing, self.storage, np.float32)


def _memory_limits(client: Any) -> dict[str, int]:
    deadline = time.monotonic() + WORKER_SECONDS
    while not (workers := client.scheduler_info(n_workers=-1)["workers"]):
        if time.monotonic() > deadline:
            raise InputError("The scheduler has no workers. Start some with 'dask worker'.")
        time.sleep(0.5)
    return {address: worker["memory_limit"] or 0 for address, worker in workers.items()}


def _result(future: Any) -> Any:
    with reporting_lost_workers():
        return future.result()


def _threads() -> int:
    return import_extra("distributed", "dask").get_worker().state.nthreads


def _build(fit: Fit, mixing: Array, first: int, dtype: type) -> Packed:
    with as_worker(_threads()):
        return Packed(
            fit.combinations(mixing, dtype), len(mixing), fit.basis.shape[1], Storage(), first
        )


def _apply(
    shard: Packed, add: bool, kernel: Kernel, arrays: tuple[Array, ...], precise: bool
) -> Any:
    with as_worker(_threads()):
        parts = shard.map(kernel, *arrays, precise=precise)
        return added(parts) if add else list(parts)

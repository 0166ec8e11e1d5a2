"""Run a job on many blocks, on threads or a Dask cluster, and give results in block order."""

from __future__ import annotations

import os
import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any, Protocol, TypeVar

from threadpoolctl import threadpool_limits

from knockon import version
from knockon.engine.sampler import Block
from knockon.problems import InputError, refusal

Result = TypeVar("Result")
_BLOCKS_PER_TASK = 4
_PATIENCE = 5  # seconds for the scheduler to answer, and for a first worker to appear
_PATIENCE_WHILE_RUNNING = 60  # seconds without any worker


class Workers(Protocol):
    def map(self, job: Callable[[Block], Result], blocks: Iterable[Block]) -> Iterator[Result]: ...


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(frozen=True)
class Threads:
    pool: ThreadPoolExecutor
    count: int

    def map(self, job: Callable[[Block], Result], blocks: Iterable[Block]) -> Iterator[Result]:
        if self.count == 1:
            yield from map(job, blocks)
            return
        waiting: deque[Future[Result]] = deque()
        for block in blocks:
            waiting.append(self.pool.submit(job, block))
            if len(waiting) > 2 * self.count:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


@contextmanager
def threads(count: int | None) -> Iterator[Threads]:
    """Local threads. BLAS is held to one thread, so sums do not depend on the machine's size."""
    count = count or available_cores()
    pool = ThreadPoolExecutor(count, thread_name_prefix="knockon")
    try:
        with threadpool_limits(1):
            yield Threads(pool, count)
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def cluster(target: Any) -> Iterator[Cluster]:
    """`target` is a scheduler's address, or a Dask client, which is left open."""
    try:
        from distributed import Client
    except ImportError:
        raise refusal(
            "--cluster needs Dask.", 'Install the extra: pip install ".[cluster]"'
        ) from None
    with ExitStack() as stack:
        client = target
        if isinstance(target, str):
            try:
                client = Client(target, timeout=_PATIENCE, set_as_default=False)
            except (OSError, ValueError) as error:
                raise refusal(
                    f"--cluster: no Dask scheduler answers at {target}.",
                    "Start one with `dask scheduler`, and give the address that it prints.",
                ) from error
            stack.callback(client.close)
        elif not isinstance(client, Client):
            raise refusal("cluster= takes a scheduler's address or a distributed.Client.")
        _check_workers(client)
        stack.enter_context(threadpool_limits(1))
        yield Cluster(client)


def _check_workers(client: Any) -> None:
    def installed() -> str:  # nested, so that it travels as code to workers that lack the package
        try:
            import knockon.version
        except ImportError:
            return "none"
        return knockon.__version__

    try:
        client.wait_for_workers(1, timeout=_PATIENCE)
    except TimeoutError:
        raise _no_workers() from None
    for worker, found in client.run(installed, on_error="return").items():
        if found != version.VERSION:
            raise _other_version(f"the worker at {worker}", found)


def _no_workers() -> InputError:
    return refusal(
        "--cluster: the scheduler has no workers.", "Start some with `dask worker ADDRESS`."
    )


def _other_version(worker: str, found: object) -> InputError:
    return refusal(
        f"--cluster: {worker} has another version of knockon ({found}) than this machine.",
        "Install the same versions of knockon and Python everywhere.",
    )


@cache
def _one_blas_thread() -> None:
    threadpool_limits(1)


def _work(job: Callable[[Block], Result], blocks: list[Block], wanted: str) -> list[Result]:
    if wanted != version.VERSION:
        raise _other_version("a worker that joined late", version.VERSION)
    _one_blas_thread()
    return [job(block) for block in blocks]


@dataclass(frozen=True)
class Cluster:
    """The job goes to each Dask worker once."""

    client: Any

    def map(self, job: Callable[[Block], Result], blocks: Iterable[Block]) -> Iterator[Result]:
        # As a task and not as scattered data, so that it survives the loss of any worker.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = self.client.submit(pickle.loads, pickle.dumps(job), pure=False)
        left, waiting, room, counted = iter(blocks), deque[Any](), 0, 0.0
        while batch := list(islice(left, _BLOCKS_PER_TASK)):
            waiting.append(self.client.submit(_work, shared, batch, version.VERSION, pure=False))
            if time.monotonic() - counted > 2:
                room, counted = 4 * sum(self.client.nthreads().values()), time.monotonic()
            while len(waiting) > room:
                yield from self._result(waiting.popleft())
        while waiting:
            yield from self._result(waiting.popleft())

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        manned = time.monotonic()
        while True:
            try:
                try:
                    return future.result(timeout=2)
                except TimeoutError:
                    manned = time.monotonic() if self.client.nthreads() else manned
            except (OSError, FutureCancelledError, KilledWorker) as error:
                raise refusal(
                    f"--cluster: the cluster failed during the run ({type(error).__name__}).",
                    "Check the scheduler and the workers' memory, then go on with --resume.",
                ) from error
            if time.monotonic() - manned > _PATIENCE_WHILE_RUNNING:
                raise _no_workers()

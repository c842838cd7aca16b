"""The workers of a run: on this machine, or on a Dask cluster.

Either way a thread hands each task to a `Worker` of its own, and waits. So a plug-in that crashes
or hangs never takes a Dask worker with it.
"""

import logging
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any, NamedTuple

from simstudy.engine.plan.manifest import Environment
from simstudy.engine.plan.provenance import environment_of
from simstudy.engine.replication.tasks import Finished, Setup, Task, perform
from simstudy.engine.workers.environment import cores, environment
from simstudy.engine.workers.worker import Worker
from simstudy.errors import InputError, RunError
from simstudy.study.schema import RunOptions

log = logging.getLogger("simstudy")

_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 1.0  # each count of a cluster's workers is a request to its scheduler

#: The workers that this process holds, by pool and thread; None once the pool has closed.
_workers: dict[str, dict[int, Worker] | None] = {}
_registering = threading.Lock()


class Performed(NamedTuple):
    """A finished task, and how it went."""

    finished: Finished
    seconds: float
    crashed: bool = False  # whether an estimator has crashed its worker
    environment: Environment | None = None  # from a worker that may be on another machine


def timed(setup: Setup, task: Task) -> Performed:
    began = time.perf_counter()
    return Performed(perform(setup, task, time.process_time), time.perf_counter() - began)


class Pool:
    """Starts when it is first used."""

    def __init__(self, options: RunOptions) -> None:
        self.size = cores(options.n_jobs)
        self._options = options
        self._name = uuid.uuid4().hex
        self._stack = ExitStack()
        self._executor: Executor | None = None
        self._client: Any = None
        self._next_count = 0.0

    def count_workers(self) -> None:
        """Bring ``size`` up to date: a cluster's workers come and go."""
        if self._client and time.monotonic() >= self._next_count:
            with suppress(OSError):  # if the scheduler is gone, the tasks will say so
                self.size = max(sum(self._client.nthreads().values()), 1)
            self._next_count = time.monotonic() + _RECOUNT_SECONDS

    def submit(self, packed_setup: bytes, task: Task) -> Future[Performed]:
        self._executor = self._executor or self._start()
        settings = self._name, self._options.timeout, self._options.scheduler is not None
        return self._executor.submit(_delegate, packed_setup, task, *settings)

    @staticmethod
    def result(future: Future[Performed]) -> Performed:
        try:
            return future.result()
        except Exception as error:
            if not type(error).__module__.startswith(("distributed", "concurrent")):
                raise
            raise RunError(
                f"Dask lost a task: {error!r:.300}. Finished work is stored; repeat the command."
            ) from None

    def close(self) -> None:
        """Stop the workers, whatever they are doing."""
        self._stack.close()

    def _start(self) -> Executor:
        if self._options.backend != "dask":
            threads = self._stack.enter_context(ThreadPoolExecutor(self.size))
            self._stack.callback(_dismiss, self._name)
            return threads
        client = self._stack.enter_context(_dask_client(self._options.scheduler, self.size))
        self._stack.enter_context(suppress(OSError))  # the cluster may be gone by the end
        self._stack.callback(client.run, _dismiss, self._name, on_error="ignore")
        self._client = client
        self.count_workers()
        executor: Executor = client.get_executor(pure=False)
        return executor


def _delegate(
    packed_setup: bytes, task: Task, pool: str, timeout: float | None, remote: bool
) -> Performed:
    with _registering:
        if (workers := _workers.setdefault(pool, {})) is None:
            raise RunError("the run was stopped.")
        thread = threading.get_ident()
        new = thread not in workers
        if new:
            workers[thread] = Worker(timeout)
        worker = workers[thread]
    where = worker.call(environment_of, packed_setup) if new and remote else None
    began = time.perf_counter()
    lost_before = worker.lost
    performed = worker.call(timed, packed_setup, task)
    if worker.lost > lost_before:  # tasks are to shrink when lost calls make them slow
        performed = performed._replace(seconds=time.perf_counter() - began)
    return performed._replace(crashed=worker.crashed, environment=where)


def _dismiss(pool: str) -> None:
    with _registering:
        workers = _workers.get(pool) or {}
        _workers[pool] = None
    for worker in workers.values():
        worker.close()


@contextmanager
def _dask_client(scheduler: str | None, count: int) -> Iterator[Any]:
    distributed: Any = import_module("distributed")
    with ExitStack() as stack:
        cluster: Any = scheduler
        if scheduler is None:
            stack.enter_context(environment(PYTHONSAFEPATH="1"))  # as for `Worker`
            local = distributed.LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",  # with None it would open a fixed port anyway
                silence_logs=logging.CRITICAL,
            )
            cluster = stack.enter_context(local)
        try:
            client = distributed.Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
        stack.enter_context(client)
        if not client.nthreads():
            log.info("Waiting for a Dask worker to join %s.", scheduler)
            client.wait_for_workers(1)
        client.forward_logging("simstudy")  # stalls and deaths are noticed there
        yield client

"""Independent tasks side by side: in this process, on local cores, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, as_completed
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from dynsr.model import ConvergenceError, Fault, InputError
from dynsr.model.options import count_faults
from dynsr.runtime.storage import code_fingerprint

Task = TypeVar("Task")
Result = TypeVar("Result")

CONNECT_S = 10.0
SAME_VERSION = "Install the same versions on every machine"
ONE_THREAD = dict.fromkeys(("DYNSR_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def thread_count() -> int:
    """DYNSR_THREADS, or every core that this process may use."""
    asked = os.environ.get("DYNSR_THREADS", "")
    if asked.isdigit() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def one_blas_thread() -> AbstractContextManager[object]:
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 - it loads a BLAS of its own, which must be found too

    return ThreadpoolController()


def completed(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """(index, function(task)) for each task, as it ends. A task's error is raised here, and stops the rest.

    `workers` defaults to one a core. `scheduler` is the address of a Dask cluster to use instead.
    """
    check(workers, scheduler)

    def results() -> Generator[tuple[int, Result], None, None]:
        with pool(len(tasks), workers, scheduler) as executor:
            if executor is None:
                yield from enumerate(map(function, tasks))
                return
            indices = {executor.submit(call(function, task)): index for index, task in enumerate(tasks)}
            for future in as_completed(indices):
                yield indices.pop(future), future.result()

    return results()


def check(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and (faults := count_faults("workers", workers, 1)):
        raise InputError(faults)
    if scheduler is not None and workers is not None:
        raise InputError(Fault("a cluster has its own workers", "Give either workers or a scheduler"))


def pool(
    most_at_once: int, workers: int | None, scheduler: str | None
) -> AbstractContextManager[Executor | None]:
    """Where to submit tasks; None if this process would do as well."""
    check(workers, scheduler)
    if scheduler is not None:
        return _on_cluster(scheduler)
    workers = min(workers or thread_count(), most_at_once)
    return _on_cores(workers) if workers > 1 else nullcontext()


@contextmanager
def _on_cores(workers: int) -> Iterator[Executor]:
    # Unlike multiprocessing, loky starts fresh processes without running the user's script again in each.
    from loky import ProcessPoolExecutor

    executor = ProcessPoolExecutor(
        workers, env=ONE_THREAD, initializer=_start_worker, initargs=(os.getpid(),)
    )
    finished = False
    try:
        yield executor
        finished = True
    except BrokenExecutor as error:
        raise ConvergenceError("A worker stopped, perhaps for lack of memory. Try fewer workers.") from error
    finally:
        executor.shutdown(kill_workers=not finished)


def _start_worker(parent_id: int) -> None:
    """Interrupts are the parent's to handle, and a worker must not outlive a parent that is killed."""
    import psutil

    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        # Not by os.getppid(), which on Windows never changes.
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _on_cluster(address: str) -> Iterator[Executor]:
    def refusal(problem: str, remedy: str) -> InputError:
        return InputError(Fault(problem, remedy, subject="option scheduler", value=address))

    try:
        import distributed
    except ImportError:
        raise refusal("Dask is not installed", "Run: pip install distributed") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError):
        remedy = "Give the address that `dask scheduler` prints, in the form tcp://HOST:8786"
        raise refusal("no Dask scheduler answers there", remedy) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_S)
        except TimeoutError:
            raise refusal("the cluster has no workers", f"Start some with: dask worker {address}") from None
        try:
            # Asked at once, since Dask waits for ever on a task that its workers cannot unpack.
            client.run(call(bool, None))
        except (ImportError, AttributeError):
            raise refusal("its workers lack this version of dynsr", SAME_VERSION) from None
        try:
            yield client.get_executor(pure=False)
        except distributed.KilledWorker as error:
            raise ConvergenceError("A task stopped its workers, perhaps for lack of memory.") from error


def call(function: Callable[[Task], Result], task: Task) -> Callable[[], Result]:
    """A closure, so that Dask does not take the tuples and dataclasses inside a task apart."""
    code = code_fingerprint()

    def dynsr_task() -> Result:
        if code_fingerprint() != code:
            raise InputError(Fault("a worker has another version of dynsr or highspy", SAME_VERSION))
        return function(task)

    return dynsr_task

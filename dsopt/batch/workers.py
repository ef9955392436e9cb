"""Hand work to a Dask cluster, and gather it as it ends. Runs of notebooks and of methods share this.

Each piece of work runs in a process of its own, so a thread on a Dask worker only waits.
"""

import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

from dsopt.batch.environment import code_digest
from dsopt.errors import InputError
from dsopt.processes.threads import Unwanted

if TYPE_CHECKING:
    from distributed import Client, Future

_Work = TypeVar("_Work")
_Outcome = TypeVar("_Outcome")
_CONNECT_SECONDS = 10
PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


@contextmanager
def cluster_at(address: str, argument: str, say: Callable[[str], None]) -> Iterator["Client"]:
    """A client of the scheduler at `address`, which the user gave as `argument`. Leaving cancels its tasks."""
    try:
        import distributed
    except ImportError:
        local = argument.replace("scheduler", "workers")
        raise InputError(f"{argument} needs Dask. Install dsopt's `dask` extra, or use {local}.") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{argument} is {address!r}; it must be a running Dask scheduler, as tcp://HOST:PORT. {error}"
        ) from None
    # A lost scheduler is reported with each run. The client's tracebacks about it would bury that.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        if not client.nthreads():
            say("The cluster has no workers yet. Waiting for one.")
        yield client


def gather(
    client: "Client", futures: dict["Future[_Outcome]", _Work]
) -> Iterator[tuple[_Work, _Outcome | Exception]]:
    """Each piece of work with its outcome, or the exception in its place, as they come."""
    from distributed import as_completed

    for future in as_completed(futures, loop=client.loop):
        try:
            outcome = future.result()
        except Exception as error:
            outcome = error
        yield futures.pop(future), outcome
        future.release()


def why_worker_is_unfit(code: str, python: str) -> str:
    """On a Dask worker: a reason if it lacks the client's version of Python, or the dsopt with this digest."""
    from distributed import get_worker

    worker = f"the worker {get_worker().address}"
    if python != PYTHON:  # A function that is sent by value runs only on the version that compiled it.
        return f"{worker} has Python {PYTHON}, and this machine has {python}. Install the same."
    if code_digest() != code:
        return f"{worker} has other dsopt code than this machine. Install the same."
    return ""


def task_is_unwanted() -> Unwanted:
    """Dask cannot stop a task that has begun. It only marks it, when the client cancels it or is gone."""
    from distributed import get_worker

    try:
        worker = get_worker()
        state = worker.state.tasks[worker.get_current_task()]
    except (
        AttributeError,
        KeyError,
    ):  # Dask does not promise this mark. Without it, a run goes on to its end.
        return lambda: False
    return lambda: getattr(state, "state", None) == "cancelled"

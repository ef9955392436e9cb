"""Plan the runs of a comparison, skip those that are kept, have the rest made, and keep each as it ends."""

import inspect
import math
import numbers
import os
import warnings
from collections.abc import Callable, Generator, Hashable, Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TypeVar, cast

from tqdm.auto import tqdm

from dsopt.arguments import as_choice, as_count, as_flag, as_number, suggestion
from dsopt.batch.environment import code_digest, describe_environment
from dsopt.batch.records import digest_of_value
from dsopt.batch.workers import PYTHON, cluster_at, gather, task_is_unwanted, why_worker_is_unfit
from dsopt.comparison.families import family_of, methods_of, sign_of
from dsopt.comparison.packing import pack
from dsopt.comparison.process.supervisor import supervise
from dsopt.comparison.record import Job, Record
from dsopt.comparison.study import Key, Study
from dsopt.errors import DsoptWarning, InputError
from dsopt.files import write_whole
from dsopt.processes.threads import Unwanted, on_threads
from dsopt.solvers.notice import is_watched, progress_bar

_Name = TypeVar("_Name", bound=Hashable)
_Label = TypeVar("_Label", bound=Hashable)
Method = str | Mapping[str, object] | Callable[..., object]
_SOLVE_KEYWORDS = ("method", "options", "gap", "solver")
_MOST_SEEDS = 100_000


def compare_methods(
    problems: Mapping[_Name, object],
    methods: Mapping[_Label, Method],
    *,
    time_limit: float | None = None,
    seeds: Iterable[int] = (0,),
    workers: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    gap: float = 1e-4,
    progress: bool | None = None,
) -> Study:
    """Run every method on every problem with every seed, each run in its own process, and check each answer.

    `problems` and `methods` are dicts by name. A method is a name from the family's `METHODS`; or a dict of
    `solve`'s arguments `method`, `options`, `gap` and `solver`; or a function that takes the problem and returns
    a decision, a result or a `Claim`. A function is also given `seed`, `time_limit` and `gap` if it has parameters
    of those names.

    `time_limit` is in seconds per run, not counting compilation. `workers` runs are made at a time on this
    machine, or else `scheduler` is the address of a Dask cluster. Each finished run is kept in the folder `out`,
    and is not made again while its problem, method and settings stay the same. Ctrl-C returns what is finished.
    """
    named_problems = _by_name("problems", problems)
    named_methods = _by_name("methods", methods)
    unlimited = time_limit is None or (isinstance(time_limit, float) and time_limit == math.inf)
    limit = None if unlimited else as_number("time_limit", time_limit, positive=True)
    gap = as_number("gap", gap, nonnegative=True)
    workers = as_count("workers", workers)
    if workers > 1 and scheduler is not None:
        raise InputError("workers is for this machine and scheduler for a cluster. Give one of them.")
    shown = is_watched() if progress is None else as_flag("progress", progress)
    jobs, files = _plan(named_problems, named_methods, _as_seeds(seeds), limit, gap)
    folder = None if out is None else _as_folder(out)

    records = {key: record for key in jobs if folder and (record := _kept(folder / files[key]))}
    if waiting := {key: job for key, job in jobs.items() if key not in records}:
        with (
            suppress(KeyboardInterrupt),
            progress_bar(total=len(jobs), initial=len(records), unit="run", disable=not shown) as bar,
            closing(_outcomes(waiting, workers, scheduler)) as outcomes,
        ):
            for key, outcome in outcomes:
                records[key] = _keep(outcome, folder / files[key] if folder else None)
                bar.update()
    if missing := len(jobs) - len(records):
        rest = "The same call makes the rest." if folder else "With out=, a study can be resumed."
        warnings.warn(
            f"Interrupted with {missing} of {len(jobs)} runs to go. {rest}", DsoptWarning, stacklevel=2
        )
    unmade = Record(status="interrupted", message="The study was interrupted before this run ended.")
    signs = {name: sign_of(problem) for name, problem in named_problems.items()}
    return Study({key: records.get(key, unmade) for key in jobs}, signs, limit, gap)


def _by_name(argument: str, given: object) -> dict[Hashable, object]:
    """Names are text or numbers. Any other becomes its text, so that it is one cell of a table."""
    if not isinstance(given, Mapping) or not given:
        found = "empty" if isinstance(given, Mapping) else f"a {type(given).__name__}"
        example = "{'monday': problem}" if argument == "problems" else "{'default': 'auto', 'mine': function}"
        raise InputError(f"{argument} is {found}; it must be a dict by name, such as {example}.")
    named = {name if isinstance(name, numbers.Real) else str(name): value for name, value in given.items()}
    if len(named) < len(given):
        raise InputError(f"{argument} has two names that read the same; each must have its own.")
    return cast(dict[Hashable, object], named)


def _as_seeds(seeds: object) -> list[int]:
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        raise InputError(f"seeds is {seeds!r}; it must list whole numbers, as range(5) does.")
    first = list(islice(seeds, _MOST_SEEDS + 1))
    if len(first) > _MOST_SEEDS:
        raise InputError(
            f"seeds lists more than {_MOST_SEEDS:,} seeds, which is the most that a study takes."
        )
    listed = [as_count("An entry of seeds", seed, least=0) for seed in first]
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"seeds is {listed}; it must list at least one seed, and none twice.")
    return listed


def _as_folder(out: object) -> Path:
    if not isinstance(out, str | os.PathLike):
        raise InputError(f"out is a {type(out).__name__}; it must be the name of a folder.")
    folder = Path(out).absolute()
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"out is {os.fspath(out)!r}; it must be a folder that you can write to.")
    return folder


def _as_method(name: str, method: object, known: list[str]) -> object:
    if isinstance(method, str):
        return {"method": as_choice(name, method, known)}
    if isinstance(method, Mapping):
        if unknown := [key for key in method if key not in _SOLVE_KEYWORDS]:
            key = unknown[0]
            raise InputError(
                f"{name} has the key {key!r}; its keys can be {', '.join(map(repr, _SOLVE_KEYWORDS))}."
                f"{suggestion(key, _SOLVE_KEYWORDS)}"
            )
        return {**method, "method": as_choice(f"{name}['method']", method.get("method", "auto"), known)}
    if not callable(method) or inspect.iscoroutinefunction(method):
        raise InputError(
            f"{name} is a {type(method).__name__}; it must be a name from METHODS, a dict such as "
            "{'method': 'auto', 'options': {...}}, or a plain function of the problem."
        )
    return method


def _plan(
    problems: dict[Hashable, object],
    methods: dict[Hashable, object],
    seeds: list[int],
    limit: float | None,
    gap: float,
) -> tuple[dict[Key, Job], dict[Key, str]]:
    """The jobs, and the name of each one's file, which changes with anything that could change the run."""
    families = {name: family_of(f"problems[{name!r}]", problem) for name, problem in problems.items()}
    known = list(dict.fromkeys(method for family in families.values() for method in methods_of(family)))
    packed = {
        name: pack(f"methods[{name!r}]", _as_method(f"methods[{name!r}]", method, known))
        for name, method in methods.items()
    }
    code = code_digest()
    libraries = describe_environment(())
    jobs = {}
    files = {}
    for name, problem in problems.items():
        data = pack(f"problems[{name!r}]", problem)
        job = partial(Job, family=families[name].__name__, problem=data.content, time_limit=limit, gap=gap)
        for label, method in packed.items():
            for seed in seeds:
                key = name, label, seed
                jobs[key] = job(method=method.content, seed=seed, code=code)
                work = [*map(str, key), data.fingerprint, method.fingerprint, limit, gap, code, libraries]
                files[key] = f"run-{digest_of_value(work)[:24]}.dsopt"
    return jobs, files


def _kept(path: Path) -> Record | None:
    """A run that ended in an error is made again, since the cause may have been the machine's."""
    with suppress(OSError, InputError):
        record = Record.from_bytes(path.read_bytes())
        return None if record.status in ("error", "interrupted") else record
    return None


def _keep(outcome: bytes | BaseException, path: Path | None) -> Record:
    if isinstance(outcome, BaseException):
        return Record(
            status="error", message=f"The run could not be made. {type(outcome).__name__}: {outcome}"
        )
    if path is not None:
        try:
            write_whole(path, outcome)
        except OSError as error:
            message = f"A run could not be kept in {path.parent}, and would be made again. {error.__cause__}"
            warnings.warn(message, DsoptWarning, stacklevel=3)
    return Record.from_bytes(outcome)


def _outcomes(
    jobs: dict[Key, Job], workers: int, scheduler: str | None
) -> Generator[tuple[Key, bytes | BaseException], None, None]:
    def make(key: Key, unwanted: Unwanted) -> bytes:
        return supervise(jobs[key], unwanted)

    if scheduler is None:
        yield from on_threads(make, jobs, workers)
        return
    with cluster_at(scheduler, "scheduler", tqdm.write) as client:
        # Tasks, not scattered data, so that the scheduler can send them again when a worker dies.
        contents = {content for job in jobs.values() for content in (job.problem, job.method)}
        sent = {content: client.submit(bytes, content, pure=False) for content in contents}
        futures = {}
        for key, job in jobs.items():
            bare = replace(job, problem=b"", method=b"")
            parts = sent[job.problem], sent[job.method]
            futures[client.submit(_on_worker, bare, *parts, PYTHON, pure=False)] = key
        yield from gather(client, futures)


def _on_worker(job: Job, problem: bytes, method: bytes, python: str) -> bytes:
    if reason := why_worker_is_unfit(job.code, python):
        return Record(status="error", message=f"The run could not be made: {reason}").to_bytes()
    return supervise(replace(job, problem=problem, method=method), task_is_unwanted())

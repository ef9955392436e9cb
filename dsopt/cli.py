"""The `dsopt` command."""

import argparse
import os
import re
import shlex
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dsopt import __version__
from dsopt.batch.dispatch import INTERRUPTED, run_batches, say
from dsopt.batch.notebooks import find_notebooks
from dsopt.batch.parameter_file import MOST_BYTES, read_parameter_file
from dsopt.batch.plan import PROFILES, Request, plan_batches
from dsopt.batch.shipped import SOLUTIONS, copy_shipped, init_folder, is_for_students, shipped_folder
from dsopt.errors import InputError
from dsopt.warm_up import compile_ahead

_REFUSED = 2
# No real argument can hold this character.
_SHIELD = "\0"
_RUNS_THEIR_CODE = "This runs the students' code on this computer, with your rights and no sandbox."


def main(arguments: list[str] | None = None) -> int:
    """Exit status: 0 if all is done, 1 if a run failed, 2 if the command was refused, 130 if interrupted."""
    options = _parser().parse_args(_shield_values(sys.argv[1:] if arguments is None else arguments))
    try:
        with _terminate_as_interrupt():
            return int(options.command(options))
    except (InputError, OSError) as error:
        say(f"dsopt: {error}", problem=True)
        return _REFUSED
    except KeyboardInterrupt:
        return INTERRUPTED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="dsopt", description="Scheduling and staffing notebooks, in batch.")
    parser.add_argument("--version", action="version", version=f"dsopt {__version__}")
    commands = parser.add_subparsers(required=True, metavar="{init,run,app,mark,compile}")

    init = commands.add_parser(
        "init", help="copy the notebooks and sample data to a folder, keeping your edits"
    )
    init.set_defaults(command=_init)
    init.add_argument("folder", type=Path, metavar="DIR")
    init.add_argument("--student", action="store_true", help="leave out the course's solutions")
    init.add_argument(
        "--no-compile", action="store_true", help="leave compiling until each solver's first use"
    )

    ahead = commands.add_parser(
        "compile", help="compile the solvers now, so that their first use does not wait"
    )
    ahead.set_defaults(command=_compile)

    app = commands.add_parser("app", help="open the planners as a web page on this computer")
    app.set_defaults(command=_app)
    app.add_argument("--port", type=int, default=8866, metavar="N", help="default: 8866, or else a free one")
    app.add_argument("--no-browser", action="store_true", help="only print the page's address")

    mark = commands.add_parser(
        "mark",
        help="run handed-in sheets, and write a table of students against exercises",
        description=f"Mark every notebook under FOLDER. {_RUNS_THEIR_CODE}",
    )
    mark.set_defaults(command=_mark)
    add = mark.add_argument
    add("folder", type=Path, metavar="FOLDER", help="a folder or a file name per student")
    add("--time-limit", type=float, default=300, metavar="SECONDS", help="for each sheet (default: 300)")
    add("--workers", type=int, default=1, metavar="N", help="sheets at a time (default: 1)")
    add("--out", type=Path, metavar="DIR", help="where marks.csv and feedback.csv go (default: FOLDER)")

    run = commands.add_parser("run", help="execute notebooks and keep their results", allow_abbrev=False)
    _describe_run(run)
    return parser


def _describe_run(run: argparse.ArgumentParser) -> None:
    run.set_defaults(command=_run)
    add = run.add_argument
    add("notebooks", nargs="*", metavar="NOTEBOOK", help="a path, a bare name or a folder (default: all)")
    add(
        "--profile", choices=PROFILES, help="seconds, or the source's full size (default: the notebook's own)"
    )
    add("-p", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"), help="set a parameter")
    add("-f", type=Path, metavar="FILE", help="take parameters from a YAML file, such as the app's settings")
    add(
        "--sweep",
        action="append",
        default=[],
        metavar="NAME=V1,V2",
        help="a run per value; several make a grid",
    )
    add("--out", type=Path, default=Path("runs"), metavar="DIR", help="where the runs go (default: runs)")
    add("--workers", type=int, metavar="N", help="runs at a time on this machine (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, which must be on a trusted network")
    add("--force", action="store_true", help="repeat finished runs even if nothing has changed")


def _shield_values(arguments: list[str]) -> list[str]:
    """Hide the value of each -p from argparse, which would take -1e-3 for an option."""
    shielded = list(arguments)
    for index in range(len(shielded) - 2):
        if shielded[index] == "-p" and not shielded[index + 2].startswith("--"):
            shielded[index + 2] = _SHIELD + shielded[index + 2]
    return shielded


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """A batch system ends a job with SIGTERM, which deserves the same tidy stop as Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _init(options: argparse.Namespace) -> int:
    copied = copy_shipped(options.folder, student=options.student)
    for name in copied.edited:
        say(f"kept your {name}")
    say(f"{len(copied.written)} files copied, {len(copied.unchanged)} already there.")
    if is_for_students(options.folder):
        removed = f" ({len(copied.removed)} unedited copies removed)" if copied.removed else ""
        say(f"This is a student's copy: the course's solutions are left out{removed}.")
        for path in sorted((options.folder / SOLUTIONS).rglob("*.ipynb")):
            say(f"{path} is yours, so it was kept. Move it before you hand the folder out.", problem=True)
        first_step = "jupyter lab notebooks/start_here.ipynb"
    else:
        first_step = "dsopt run plan_your_day"
    if not options.no_compile:
        with suppress(KeyboardInterrupt):  # The copy is complete either way.
            compile_ahead(say)
    say(f"Next:\n  cd {_quoted(str(options.folder))}\n  {first_step}")
    return 0


def _quoted(path: str) -> str:
    """Double quotes are the only ones that cmd.exe, PowerShell and the Unix shells all understand."""
    if re.fullmatch(r"[\w./:-]+", path):
        return path
    if os.name == "posix" and re.search(r'["$`!\\]', path):
        return shlex.quote(path)
    return f'"{path}"'


def _compile(_: argparse.Namespace) -> int:
    compile_ahead(say)
    return 0


def _app(options: argparse.Namespace) -> int:
    from dsopt.app import serve

    serve(port=options.port, open_browser=not options.no_browser)
    return 0


def _require_writable(out: Path) -> None:
    existing = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"--out is {str(out)!r}; {existing} must be a folder that you can write to.")


def _mark(options: argparse.Namespace) -> int:
    from dsopt.course import mark_sheets, marks_table
    from dsopt.export import write_csv

    if not options.folder.is_dir():
        raise InputError(f"FOLDER is {str(options.folder)!r}; it must be a folder of handed-in sheets.")
    out = options.out or options.folder
    _require_writable(out)
    say(_RUNS_THEIR_CODE)
    marks = mark_sheets(options.folder, time_limit=options.time_limit, workers=options.workers, report=say)
    table = marks_table(marks)
    say(table.to_string())
    out.mkdir(parents=True, exist_ok=True)
    for name, frame in (("marks.csv", table.reset_index()), ("feedback.csv", marks)):
        say(f"wrote {write_csv(frame, out / name)}")
    return 0


def _run(options: argparse.Namespace) -> int:
    if options.workers is not None and options.workers < 1:
        raise InputError(f"--workers is {options.workers}; it must be at least 1.")
    if options.workers is not None and options.scheduler is not None:
        raise InputError("--workers is for this machine and --scheduler for a cluster. Give one of them.")
    _require_writable(options.out)
    fixed = [(name, text.removeprefix(_SHIELD)) for name, text in options.p]
    from_file = {}
    if options.f is not None:
        with options.f.open("rb") as file:
            from_file = read_parameter_file(file.read(MOST_BYTES + 1), str(options.f))
    request = Request(options.profile, fixed, options.sweep, options.out, from_file)
    notebooks = find_notebooks(options.notebooks)
    if is_for_students(init_folder()) and any(x.parent == shipped_folder() / SOLUTIONS for x in notebooks):
        raise InputError(
            "This is a student's copy, with no solutions. Name a sheet, such as lesson_1_averages."
        )
    batches = plan_batches(notebooks, request)
    return run_batches(
        batches, workers=options.workers or 1, scheduler=options.scheduler, force=options.force
    )

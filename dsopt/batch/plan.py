"""From a command's notebooks, parameters and sweeps to its runs. Every refusal happens here."""

import itertools
import os
import re
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple

import nbformat

from dsopt.arguments import suggestion
from dsopt.batch.environment import code_digest, describe_environment
from dsopt.batch.inputs import find_inputs
from dsopt.batch.parameters import Parameter, Values, declared_parameters, read_value, split_values
from dsopt.batch.records import RUN_RECORD, digest, digest_of_value, read_record
from dsopt.batch.task import Task
from dsopt.errors import InputError

PROFILES = ("quick", "paper")
_MOST_RUNS = 10_000
_LONGEST_LABEL = 60


@dataclass(frozen=True)
class Request:
    """What the command line asks for, with values still as text."""

    profile: str | None
    fixed: list[tuple[str, str]]
    sweeps: list[str]
    out: Path
    from_file: Values = field(default_factory=dict)  # The command line overrides these.


@dataclass(frozen=True)
class Batch:
    """The runs of one notebook."""

    tasks: list[Task]
    sweep_folder: Path | None
    ignored: list[str]  # parameters that only the command's other notebooks have


class _Notebook(NamedTuple):
    source: Path
    content: nbformat.NotebookNode
    declared: dict[str, Parameter]


def plan_batches(sources: list[Path], request: Request) -> list[Batch]:
    swept = [_split_sweep(sweep) for sweep in request.sweeps]
    typed = [(name, [text]) for name, text in request.fixed] + swept
    profile = [("profile", [request.profile])] if request.profile else []
    _refuse_repeats([name for name, _ in typed + profile])
    # A file's value is checked as if it had been typed, and `repr` keeps text apart from numbers.
    named = {name: [repr(value)] for name, value in request.from_file.items()} | dict(typed)
    notebooks = [_read_notebook(source) for source in sources]
    _refuse_unknown(list(named), notebooks)

    maker = _TaskMaker(request.out)
    batches = []
    for notebook in notebooks:
        axes = [name for name, _ in swept if name in notebook.declared]
        tasks = [maker.task(notebook, given, axes) for given in _grid(notebook, named | dict(profile))]
        runs = _tag([task.folder.name for task in tasks])
        sweep_folder = request.out / f"{_slug(notebook.source.stem)}-sweep-{_slug('-'.join(axes))}-{runs}"
        ignored = [name for name in named if name not in notebook.declared]
        batches.append(Batch(tasks, sweep_folder if axes else None, ignored))
    return batches


def _refuse_repeats(names: list[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{name} is given twice. Give it once, or its values as --sweep {name}=V1,V2.")


def _refuse_unknown(names: list[str], notebooks: list[_Notebook]) -> None:
    known = sorted({name for notebook in notebooks for name in notebook.declared})
    unknown = [name for name in names if name not in known]
    if not unknown:
        return
    subject = f"{notebooks[0].source.stem} has no" if len(notebooks) == 1 else "None of the notebooks has a"
    advice = f" The parameters are: {', '.join(known)}." if known else " No cell is tagged `parameters`."
    raise InputError(
        f"{subject} parameter {unknown[0]!r}.{suggestion(unknown[0], known, likeness=0)}{advice}"
    )


def _grid(notebook: _Notebook, texts: dict[str, list[str]]) -> list[Values]:
    """Each combination of the values given for this notebook's parameters."""
    source, _, declared = notebook
    choices = {name: _values(source, declared[name], texts[name]) for name in texts if name in declared}
    points = list(itertools.islice(itertools.product(*choices.values()), _MOST_RUNS + 1))
    if len(points) > _MOST_RUNS:
        raise InputError(f"The sweeps make more than {_MOST_RUNS:,} runs of {source.stem}. Split them up.")
    return [dict(zip(choices, point, strict=True)) for point in points]


def source_from(folder: Path, source: Path) -> str:
    """A notebook's path as seen from a run folder, so that a project can be moved as a whole."""
    try:
        return Path(os.path.relpath(source, folder.resolve())).as_posix()
    except ValueError:  # On Windows, they are on different drives.
        return source.as_posix()


def _split_sweep(sweep: str) -> tuple[str, list[str]]:
    name, _, listed = sweep.partition("=")
    texts = split_values(listed)
    if not name.strip() or "" in texts:
        raise InputError(f"--sweep is {sweep!r}; it must be NAME=V1,V2 with no empty value.")
    return name.strip(), texts


def _read_notebook(source: Path) -> _Notebook:
    try:
        notebook = nbformat.reads(source.read_text("utf-8-sig"), as_version=4)
        return _Notebook(source, notebook, declared_parameters(notebook))
    except SyntaxError as error:
        raise InputError(f"The parameters cell of {source} is not valid Python: {error}") from None
    except (ValueError, AttributeError, TypeError, nbformat.ValidationError) as error:
        raise InputError(f"{source} is not a Jupyter notebook: {str(error)[:200]}") from None


def _values(source: Path, parameter: Parameter, texts: list[str]) -> list[object]:
    try:
        values = [read_value(parameter, text) for text in texts]
    except InputError as error:
        raise InputError(f"In {source.stem}, {error}") from None
    if parameter.name == "profile" and parameter.default in PROFILES:
        for value in values:
            if value not in PROFILES:
                raise InputError(f"profile is {value!r}; it must be {' or '.join(PROFILES)}.")
    return list({repr(value): value for value in values}.values())


class _TaskMaker:
    """The runs of one command share the digests of code and inputs, and must not share a folder."""

    def __init__(self, out: Path) -> None:
        self._out = out
        self._code = code_digest()
        self._file_digest = cache(digest)
        self._owners: dict[Path, Path] = {}

    def task(self, notebook: _Notebook, given: Values, axes: list[str]) -> Task:
        source, content, declared = notebook
        folder = _claim(self._out / _folder_name(source.stem, given, declared), source, self._owners)
        defaults = {name: parameter.default for name, parameter in declared.items()}
        # A default path was written for Jupyter, which starts in the notebook's folder.
        beside: Values = {
            name: str(source.parent / value)
            for name, value in defaults.items()
            if isinstance(value, str) and not os.path.exists(value) and os.path.isfile(source.parent / value)
        }
        parameters = defaults | beside | given
        inputs = find_inputs(content, source.parent, parameters, folder.parent.resolve())
        digests = inputs.digests(self._file_digest)
        # Saved outputs and execution counts change whenever a notebook is opened, and change no result.
        cells = [(cell.cell_type, cell.source, cell.metadata.get("tags", [])) for cell in content.cells]
        environment = describe_environment(inputs.packages)
        return Task(
            notebook=nbformat.writes(content),
            notebook_file=f"{source.stem}.ipynb",
            parameters=parameters,
            injected=beside | given,
            packages=inputs.packages,
            destination=str(folder),
            code=self._code,
            source=source,
            swept={name: given[name] for name in axes},
            inputs=inputs,
            input_digests=digests,
            fingerprint=digest_of_value([cells, parameters, digests, self._code, environment]),
        )


def _folder_name(stem: str, given: Values, declared: dict[str, Parameter]) -> str:
    """The notebook, its profile unless that is the default, then the other values and their digest."""
    parts = [_slug(stem).lstrip("-") or "_"]
    others = dict(sorted(given.items()))
    if others.get("profile") in PROFILES:
        profile = others.pop("profile")
        if profile != declared["profile"].default:
            parts.append(str(profile))
    if others:
        shown = {name: re.split(r"[/\\]", str(value))[-1] for name, value in others.items()}
        words = [f"{_slug(name)}={_slug(text, 20)}" for name, text in shown.items()]
        ends = itertools.accumulate(len(word.encode()) + 1 for word in words)
        parts += [word for word, end in zip(words, ends, strict=True) if end <= _LONGEST_LABEL]
        parts.append(_tag(others))
    return "-".join(parts)


def _claim(folder: Path, source: Path, owners: dict[Path, Path]) -> Path:
    """The folder, or another if it holds the run of a different notebook with the same name."""
    record = read_record(folder / RUN_RECORD)
    earlier = (folder / record.get("source", "")).resolve() if record else source
    if owners.setdefault(folder, earlier if earlier.is_file() else source) == source:
        return folder
    return _claim(folder.with_name(f"{folder.name}-{_tag(source_from(folder, source))}"), source, owners)


def _slug(text: str, length: int = 50) -> str:
    """Text that means nothing to a shell or a file system: letters, digits, and . - _ between them."""
    safe = re.sub(r"(\.{2,}|[^\w.-])+", "_", text)
    return safe.encode()[:length].decode(errors="ignore").strip("._") or "_"


def _tag(value: object) -> str:
    return digest_of_value(value)[:8]

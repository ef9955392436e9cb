"""The notebooks and sample data that come with dsopt, and a user's own copy of them."""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from dsopt.batch.records import digest, read_record, write_record
from dsopt.errors import InputError

PACKAGE = Path(__file__).resolve().parents[1]
# It marks a folder made by `dsopt init`, and lists the files as they were copied.
INIT_RECORD = ".dsopt-init.json"
SOLUTIONS = "notebooks/course/solutions"


@dataclass(frozen=True)
class _Copied:
    written: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    edited: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)


def shipped_folder() -> Path:
    """The folder that holds notebooks/ and data/: inside an installed package, or else the checkout."""
    inside = PACKAGE / "_shipped"
    return inside if inside.is_dir() else PACKAGE.parent


def init_folder() -> Path | None:
    """The folder made by `dsopt init` that the working directory is in, if there is one."""
    here = Path.cwd()
    return next((folder for folder in (here, *here.parents) if (folder / INIT_RECORD).is_file()), None)


def is_for_students(folder: Path | None) -> bool:
    """Whether `dsopt init --student` made this folder."""
    return folder is not None and bool((read_record(folder / INIT_RECORD) or {}).get("student"))


def sample_path(name: str) -> Path:
    """The path of a file in data/. Inside a folder made by `dsopt init`, that folder's copy comes first."""
    folders = [home / "data" for home in (init_folder(), shipped_folder()) if home]
    for folder in folders:
        if (folder / name).is_file():
            return folder / name
    samples = sorted({path.name for folder in folders for path in visible_files(folder)})
    raise InputError(f"name is {name!r}; the samples are: {', '.join(samples)}")


def visible_files(folder: Path, limit: int | None = None) -> list[Path]:
    """The files under a folder, without hidden ones and bytecode. The search stops once past `limit`."""
    found: list[Path] = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".") and name != "__pycache__"]
        found += [Path(parent, name) for name in names if not name.startswith(".")]
        if limit is not None and len(found) > limit:
            break
    return sorted(filter(os.path.isfile, found))


def copy_shipped(target: Path, *, student: bool = False) -> _Copied:
    """Copy notebooks/ and data/. An existing file is replaced only if it is an unedited earlier copy.

    A `student` gets no solutions, then or at a later upgrade, and unedited copies of them are removed.
    """
    home = shipped_folder()
    copied = _Copied()
    target.mkdir(parents=True, exist_ok=True)
    as_copied = (read_record(target / INIT_RECORD) or {}).get("files", {})
    student = student or is_for_students(target)
    for source in visible_files(home / "notebooks") + visible_files(home / "data"):
        name = source.relative_to(home).as_posix()
        copy = target / name
        content = source.read_bytes()
        present = digest(copy) if copy.is_file() else None
        if student and name.startswith(f"{SOLUTIONS}/"):
            if (
                present
                and present in (as_copied.pop(name, None), digest(content))
                and copy.resolve() != source
            ):
                copy.unlink()
                copied.removed.append(name)
            continue
        if present == digest(content):
            copied.unchanged.append(name)
        elif copy.is_symlink() or (copy.exists() and (present is None or present != as_copied.get(name))):
            copied.edited.append(name)
            continue
        else:
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
            copied.written.append(name)
        as_copied[name] = digest(content)
    if copied.removed:
        with suppress(OSError):
            (target / SOLUTIONS).rmdir()
    write_record(target / INIT_RECORD, {"files": as_copied} | ({"student": True} if student else {}))
    return copied

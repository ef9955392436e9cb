"""Folders that dsopt writes, each with a versioned JSON record of the files in it.

The record is written last, so a folder without one is unfinished. It holds each file's digest, so dsopt can
tell what it wrote from what a user added or edited, and removes only the former.
"""

import hashlib
import json
import math
import os
import shutil
import uuid
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from dsopt.errors import InputError
from dsopt.files import write_whole

# An object as `json` reads it. What each key holds is in docs/batch.md.
Json = dict[str, Any]

_FORMAT_VERSION = 1
RUN_RECORD = "run.json"
FAILURE_RECORD = "failure.json"
SWEEP_RECORD = "sweep.json"


def digest(content: bytes | Path) -> str:
    if isinstance(content, bytes):
        return hashlib.sha256(content).hexdigest()
    with content.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _json_ready(value: object) -> object:
    """A parameter's value in strict JSON: what that cannot hold, such as infinity, becomes text."""
    if isinstance(value, dict):
        return {str(key): _json_ready(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | set):
        return [
            _json_ready(entry) for entry in (sorted(value, key=repr) if isinstance(value, set) else value)
        ]
    is_plain = isinstance(value, str | int | None) or (isinstance(value, float) and math.isfinite(value))
    return value if is_plain else repr(value)


def digest_of_value(value: object) -> str:
    return digest(json.dumps(_json_ready(value), sort_keys=True).encode())


def read_record(path: Path) -> Json | None:
    """The record, or None if the file is missing or is not one."""
    try:
        record = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, RecursionError, ValueError):
        return None
    if not isinstance(record, dict) or not isinstance(record.get("dsopt_format"), int):
        return None
    if record["dsopt_format"] > _FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {record['dsopt_format']}, and this dsopt reads up to version "
            f"{_FORMAT_VERSION}. Upgrade dsopt, or use another folder."
        )
    return record if isinstance(record.get("files"), dict) else None


def write_record(path: Path, facts: Json) -> None:
    record = _json_ready({"dsopt_format": _FORMAT_VERSION, **facts})
    text = json.dumps(record, indent=2, ensure_ascii=False) + "\n"
    # A file name that is not valid Unicode is written as JSON's own escapes.
    write_whole(path, text.encode(errors="backslashreplace"))


def write_folder(folder: Path, record_name: str, facts: Json, files: dict[str, bytes]) -> None:
    """Make `folder` hold these files and their record, in place of those that dsopt wrote there before.

    If that fails, as it does when a file is locked or the disk is full, the folder stays as it was.
    """
    staging = folder.with_name(f".partial-{uuid.uuid4().hex}")
    staging.mkdir(parents=True)
    try:
        for name, content in files.items():
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            (staging / name).write_bytes(content)
        digests = {name: digest(content) for name, content in sorted(files.items())}
        write_record(staging / record_name, facts | {"files": digests})
        if folder.exists():
            _replace_own_files(folder, record_name, {name: staging / name for name in [*files, record_name]})
        else:
            staging.rename(folder)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def remove_folder(folder: Path, record_name: str) -> None:
    """Remove what dsopt wrote in a folder, and the folder if that was all."""
    if read_record(folder / record_name) is not None:
        _replace_own_files(folder, record_name, {})
        with suppress(OSError):
            folder.rmdir()


def _own_files(folder: Path, record_name: str) -> list[str]:
    """The record, and then the files that are still as dsopt wrote them."""
    record = read_record(folder / record_name)
    if record is None:
        return []
    # Going by what is in the folder, not by the record's names, keeps the deletions inside it.
    present = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*")}
    return [record_name] + [
        name
        for name, path in present.items()
        if name in record["files"] and path.is_file() and not path.is_symlink()
        if digest(path) == record["files"][name]
    ]


def _replace_own_files(folder: Path, record_name: str, new: dict[str, Path]) -> None:
    """Nothing is deleted until every file has moved, so each step can be undone."""
    earlier = folder.with_name(f".earlier-{uuid.uuid4().hex}")
    moves: list[tuple[Path, Path]] = []

    def move(source: Path, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.rename(target)
        moves.append((source, target))

    try:
        own = _own_files(folder, record_name)
        for name in own:
            move(folder / name, earlier / name)
        for name, source in new.items():
            if os.path.lexists(target := folder / name):
                same = target.is_file() and digest(target) == digest(source)
                move(target, earlier / name if same else _name_to_keep(target))
            move(source, target)
    except BaseException as error:
        for source, target in reversed(moves):
            target.rename(source)
        shutil.rmtree(earlier, ignore_errors=True)
        if isinstance(error, PermissionError):
            raise PermissionError(
                f"{error}. If another program has that file open, close it and run again."
            ) from error
        raise
    shutil.rmtree(earlier, ignore_errors=True)
    for name in own:
        with suppress(OSError):
            for parent in Path(name).parents[:-1]:
                (folder / parent).rmdir()


def _name_to_keep(path: Path) -> Path:
    """A user's file that is in the way becomes NAME.kept-1.EXT."""
    names = (path.with_stem(f"{path.stem}.kept-{number}") for number in count(1))
    return next(name for name in names if not os.path.lexists(name))

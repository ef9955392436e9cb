"""The file: a ZIP archive of one JSON document and its arrays, each in NumPy's .npy format."""

import io
import json
import math
import os
import zipfile
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from dsopt.arguments import as_number
from dsopt.errors import InputError
from dsopt.files import write_whole
from dsopt.storage.encoding import NUMERIC, Decoder, Encoder, Node, arrays_named_in
from dsopt.storage.fields import Stored, UnknownFieldError
from dsopt.version import __version__

FORMAT_VERSION = 1
_DOCUMENT = "dsopt.json"
# A file may unpack to this many bytes, or to this many times its own size if that is more.
_LEAST_ALLOWED = 256 * 10**6
_GROWTH_ALLOWED = 200
# At worst, a byte of JSON takes this many in memory: "[]," becomes two lists.
_BYTES_PER_JSON_BYTE = 40


class _UnreadableError(Exception):
    """The file is whole, but is not one that this dsopt opens. The message follows the file's name."""


def save(value: object, path: str | os.PathLike[str]) -> Path:
    """Write an uncertainty, a problem or a result, or a list or dict of them, to one file at exactly `path`.

    What cannot be stored, such as a function, is refused by name. A file that is already there is replaced
    whole or not at all. Returns the path.
    """
    return write_whole(_as_path(path), to_bytes(value))


def load(path: str | os.PathLike[str], *, size_limit: float | None = None) -> Stored:
    """What `save` wrote. The file holds only data, and a problem in it is validated as any new problem is.

    `size_limit` is the most bytes that it may unpack to: by default 256 MB, or 200 times its size if that is more.
    """
    if size_limit is not None:
        size_limit = as_number("size_limit", size_limit, positive=True)
    return from_bytes(_as_path(path).read_bytes(), os.fspath(path), size_limit)


def _as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is a {type(path).__name__}; it must be the name of a file.")
    if Path(path).is_dir():
        raise InputError(f"path is {os.fspath(path)!r}, which is a folder; it must be the name of a file.")
    return Path(path)


def to_bytes(value: object) -> bytes:
    """Equal values give equal bytes: the archive holds no dates."""
    encoder = Encoder()
    content = io.BytesIO()
    try:
        encoded = encoder.encode(value, "value")
    except RecursionError:
        raise InputError("value contains itself, or is nested too deeply to be saved.") from None
    document = {"dsopt_format": FORMAT_VERSION, "written_by": f"dsopt {__version__}", "value": encoded}
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(_entry(_DOCUMENT), json.dumps(document, indent=1, allow_nan=False))
        for name, array in encoder.arrays.items():
            with archive.open(_entry(name), "w", force_zip64=array.nbytes > 2**30) as file:
                npy.write_array(file, np.asarray(array, order="C"), allow_pickle=False)
    return content.getvalue()


def _entry(name: str) -> zipfile.ZipInfo:
    entry = zipfile.ZipInfo(name)
    entry.create_system = 3  # Unix, whatever system writes it.
    entry.external_attr = 0o100644 << 16
    return entry


def from_bytes(content: bytes, name: str, size_limit: float | None = None) -> Stored:
    if not content.startswith(b"PK"):
        raise InputError(f"{name} is {'not' if content else 'empty, and not'} a file that dsopt.save wrote.")
    allowed = size_limit or max(_LEAST_ALLOWED, _GROWTH_ALLOWED * len(content))
    try:
        return _unpacked(zipfile.ZipFile(io.BytesIO(content)), allowed)
    except _UnreadableError as reason:
        raise InputError(f"{name} {reason}") from None
    except UnknownFieldError as error:
        raise InputError(
            f"{name} seems to come from a newer dsopt: {error}, which this one does not know. Upgrade to open it."
        ) from None
    # zipfile, json, NumPy and the constructors each have errors of their own for what `save` never writes.
    except Exception as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(
            f"{name} is damaged or incomplete ({cause or type(error).__name__}). Get a new copy of it."
        ) from error


def _unpacked(archive: zipfile.ZipFile, allowed: float) -> object:
    if _DOCUMENT not in archive.namelist():
        raise _UnreadableError(
            f"is not a file that dsopt.save wrote, or is damaged: it holds no {_DOCUMENT}."
        )
    size = _BYTES_PER_JSON_BYTE * archive.getinfo(_DOCUMENT).file_size
    _require_room(size, allowed)
    document = json.loads(_read(archive, _DOCUMENT))
    if (version := document["dsopt_format"]) > FORMAT_VERSION:
        raise _UnreadableError(
            f"has format version {version}, and this dsopt reads up to version {FORMAT_VERSION}. "
            "It comes from a newer dsopt: upgrade to open it."
        )
    value: Node = document["value"]
    size += sum(archive.getinfo(name).file_size for name in arrays_named_in(value))
    _require_room(size, allowed)
    return Decoder(cache(partial(_read_array, archive))).decode(value)


def _require_room(size: int, allowed: float) -> None:
    if size > allowed:
        raise _UnreadableError(
            f"is damaged or too large: it would unpack to {size / 1e6:,.0f} MB, and the limit is "
            f"{allowed / 1e6:,.0f} MB. If you trust the file, give dsopt.load a larger size_limit, in bytes."
        )


def _read(archive: zipfile.ZipFile, name: str) -> bytes:
    """An entry, of which no more is unpacked than the size that it states."""
    entry = archive.getinfo(name)
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is packed in a way that cannot be unpacked a little at a time")
    with archive.open(entry) as file:
        return file.read(entry.file_size + 1)  # Reading past the end verifies the checksum.


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """The header is held against the bytes that are there, so a false one cannot ask for memory."""
    content = _read(archive, name)
    file = io.BytesIO(content)
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, by_column, dtype = read_header(file)
    if dtype.kind not in NUMERIC or math.prod(shape) * dtype.itemsize != len(content) - file.tell():
        raise ValueError(f"{name} is not an array of numbers of the size that it states")
    array = np.frombuffer(content, dtype, offset=file.tell()).reshape(shape, order="F" if by_column else "C")
    array = array.astype(dtype.newbyteorder("="), order="C", copy=False)
    array.setflags(write=False)
    return array

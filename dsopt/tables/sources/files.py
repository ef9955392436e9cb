"""Open a text file, a workbook, a Parquet file or a DataFrame as numbered rows of cells, within stated limits."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from dsopt.arguments import suggestion
from dsopt.errors import Finding, InputError, Remedy
from dsopt.tables.options import FileOptions, refused
from dsopt.tables.sources.encoding import find_encoding
from dsopt.tables.sources.grid import ONE_COLUMN, Grid, Looks, Rows
from dsopt.tables.sources.survey import MAX_UNPACKED_BYTES
from dsopt.tables.sources.workbooks import OLD_EXCEL, ZIP, Workbook

if TYPE_CHECKING:
    from pyarrow import ChunkedArray

_MAX_FILE_BYTES = 500_000_000
_MAX_PARQUET_CELLS = 100_000_000
_DELIMITERS = ("\t", ";", ",", "|")
_OTHER_FORMATS = {b"%PDF": "a PDF document", b"\x1f\x8b": "compressed with gzip"}


@dataclass(frozen=True, eq=False)
class Source:
    """A file in memory, so that it can be read again, as an open file cannot."""

    name: str
    content: bytes | pd.DataFrame | Workbook


def load(source: object) -> Source:
    """Its content decides a file's format, not its name."""
    if isinstance(source, pd.DataFrame | pd.Series):
        return Source("a DataFrame", pd.DataFrame(source))
    data = _content(source)
    path = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    name = os.path.basename(path) if isinstance(path, str | os.PathLike) else "an open file"
    if data.startswith((ZIP, OLD_EXCEL)):
        return Source(name, Workbook(data))
    return Source(name, _parquet(data) if data.startswith(b"PAR1") and b"\0" in data else data)


def open_grids(source: Source, options: FileOptions, names: Sequence[str], doubts: list[str]) -> list[Grid]:
    """Every way to see `source` that `options` allow. `names` are headings that it should hold."""
    content = source.content
    if isinstance(content, Workbook):
        return content.grids(options.sheet, doubts)
    if options.sheet is not None:
        raise refused(
            "sheet",
            options.sheet,
            ", but only an XLSX workbook has sheets, or an XLS or ODS one; leave it out.",
        )
    if isinstance(content, pd.DataFrame):
        return [Grid(partial(_frame_rows, content), headed=True)]
    return _text_grids(content, options, names, doubts)


def _content(source: object) -> bytes:
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        try:
            too_large = path.stat().st_size > _MAX_FILE_BYTES
            with path.open("rb") as file:
                data = b"" if too_large else file.read(_MAX_FILE_BYTES + 1)
        except FileNotFoundError:
            near = suggestion(path.name, os.listdir(path.parent)) if path.parent.is_dir() else ""
            raise InputError(f"The file {str(path)!r} does not exist.{near}") from None
        except (OSError, ValueError) as error:
            why = getattr(error, "strerror", error)
            raise InputError(f"The file {str(path)[:200]!r} cannot be read: {why}.") from None
    elif hasattr(source, "read"):
        too_large = False
        data = source.read(_MAX_FILE_BYTES + 1)
        if isinstance(data, str):
            data = data.removeprefix("\ufeff").encode("utf-8-sig", "replace")
    else:
        raise InputError(
            f"path is a {type(source).__name__}; it must be a file's path, an open file or a DataFrame."
        )
    if too_large or len(data) > _MAX_FILE_BYTES:
        raise InputError(
            f"The file is too large: the limit is {_MAX_FILE_BYTES // 10**6} MB. Export fewer rows or columns."
        )
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"The file is {kind}. Save it as plain XLSX or CSV.")
    return data


def _parquet(data: bytes) -> pd.DataFrame:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError("The file is Parquet, which needs pyarrow. Run: pip install pyarrow") from None
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        facts = file.metadata
        size = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
        if facts.num_rows * facts.num_columns <= _MAX_PARQUET_CELLS and size <= MAX_UNPACKED_BYTES:
            # As a dictionary, a text that is stored once is also unpacked once.
            texts = [column.path for column in file.schema if column.physical_type == "BYTE_ARRAY"]
            table = parquet.ParquetFile(io.BytesIO(data), read_dictionary=texts).read()
            if sum(map(_text_bytes, table.columns)) <= MAX_UNPACKED_BYTES:
                # A float could not hold a long number that names a person.
                return table.to_pandas(integer_object_nulls=True)
    except (ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"The file is not readable Parquet ({str(error)[:120]}). Export it again.") from None
    raise InputError(
        f"The Parquet file is too large: the limit is {_MAX_PARQUET_CELLS:,} cells, and "
        f"{MAX_UNPACKED_BYTES // 10**6} MB unpacked. Export fewer rows or columns."
    )


def _text_bytes(column: "ChunkedArray") -> int:
    """What a Parquet column of text would take with each cell written out."""
    from pyarrow import compute, types

    if not types.is_dictionary(column.type) or types.is_primitive(column.type.value_type):
        return 0
    sizes = (compute.binary_length(part.dictionary).take(part.indices) for part in column.chunks)
    return sum(compute.sum(size).as_py() or 0 for size in sizes)


def _within_python(column: pd.Series) -> pd.Series:
    """9999-12-31, which stands for "never", may lie past Python's last date in its zone. It is given in UTC."""
    in_utc = column.dt.tz_convert(None)
    extreme = (in_utc.dt.year >= 9999) | (in_utc.dt.year <= 1)
    return column.mask(extreme).astype(object).mask(extreme, in_utc.astype(str)) if extreme.any() else column


def _frame_rows(frame: pd.DataFrame) -> Rows:
    """Lines are numbered as if the frame were saved: the headings are line 1."""
    if frame.index.names != [None] or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    yield 1, [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    columns = [frame.iloc[:, place] for place in range(frame.shape[1])]
    columns = [_within_python(x) if isinstance(x.dtype, pd.DatetimeTZDtype) else x for x in columns]
    yield from enumerate(zip(*columns, strict=True), start=2)


def _text_grids(data: bytes, options: FileOptions, names: Sequence[str], doubts: list[str]) -> list[Grid]:
    delimiter = "\t" if options.delimiter in ("\\t", "tab") else options.delimiter
    if delimiter is not None and not (isinstance(delimiter, str) and re.fullmatch(r'[^"\r\n]', delimiter)):
        raise refused("delimiter", delimiter, "; it must be one character, such as ';'.")
    codec, errors = find_encoding(data, options.encoding, names, doubts)

    def lines() -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(data), codec, errors, newline="")

    head = lines().read(4096).lstrip("\ufeff")
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50 or head[:2] == "\0\0":
        remedy = Remedy("encoding", purpose="if it is text after all")
        raise InputError(Finding("not_a_table", "The file is not text, a workbook or Parquet.", remedy))
    if re.match(r"\s*(<(\?xml|!doctype|html|table)|\[?\s*\{\s*\")", head, re.IGNORECASE):
        raise InputError("The file is HTML, XML or JSON, whatever its name says. Save it as XLSX or CSV.")
    declared = re.match(r'"?sep=([^"\r\n])"?[,;\t ]*[\r\n]', head, re.IGNORECASE)
    # R's write.table quotes each heading, and puts spaces between them.
    as_r_writes = re.match(r'"[^"\r\n]*"( "[^"\r\n]*")+[\r\n]', head)
    known = delimiter or (declared[1] if declared else " " if as_r_writes else None)

    def grid(mark: str) -> Grid:
        looks = Looks()
        rows = partial(_text_rows, lines, mark, looks, skip=int(bool(declared)), has_quotes=b'"' in data)
        return Grid(rows, delimiter=mark, looks=lambda: looks)

    return [grid(mark) for mark in ([known] if known else [*_DELIMITERS, ONE_COLUMN])]


def _text_rows(
    lines: Callable[[], io.TextIOWrapper], delimiter: str, looks: Looks, *, skip: int, has_quotes: bool
) -> Rows:
    looks.swallowing.clear()
    held: list[str] = []

    def feed() -> Iterator[str]:
        for text in lines():
            held.append(text)
            yield text

    split = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
    plain = split(lines())
    line = 1
    try:
        if not has_quotes:  # Then each line is a row, and reading is quicker.
            yield from islice(enumerate(plain, start=1), skip, None)
            return
        for row in split(feed()):
            if len(held) > 1 or held[0].count('"') % 2:
                # A stray quote would swallow the lines after it without a word.
                list(split(held, strict=True))
                if min(len(held), len(row)) > 1 and all(
                    text.count(delimiter) >= len(row) - 1 for text in held
                ):
                    looks.swallowing.append(line)
            if line > skip:
                yield line, row
            line += len(held)
            held.clear()
    except csv.Error:
        raise InputError(
            f"Line {plain.line_num or line} opens a quote that is never closed, or has a cell of more than "
            f"{csv.field_size_limit():,} characters. Mend that line."
        ) from None

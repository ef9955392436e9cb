"""The sheets of an XLSX, XLS or ODS workbook.

Calamine reads the values. It holds a sheet as one full rectangle, and ends the process if that does not fit in
memory, so each sheet's extent is measured first. That pass also finds the hidden rows, which it does not report.
"""

import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

from dsopt.arguments import suggestion
from dsopt.errors import Finding, InputError, Remedy
from dsopt.tables.cells import listed, name_key
from dsopt.tables.options import refused
from dsopt.tables.sources.grid import Grid, Looks, Rows

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MAX_UNPACKED_BYTES = 750_000_000
# Real workbooks shrink 5 to 30 times.
_MAX_PACKING = 200
_MAX_CELLS = 25_000_000
_CHUNK_BYTES = 4_000_000
_COLUMN = re.compile(rb"""r=["']([A-Za-z]+)\d""")
_LINE = re.compile(rb"""r=["'][A-Za-z]*(\d+)["']""")
_HIDDEN = re.compile(rb"""<(?:\w+:)?row\b(?=[^>]*\shidden=["'][1t])[^>]*?\sr=["'](\d+)""")


@dataclass
class _Survey:
    lines: int = 0
    columns: int = 0
    looks: Looks = field(default_factory=Looks)


class Workbook:
    """`titles` are the sheets in order, and `visible` those that a spreadsheet shows."""

    def __init__(self, data: bytes) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self._data, self._sheets = data, dict[str, Any]()
        self._kind = "XLS" if data.startswith(OLD_EXCEL) else _zipped_kind(data)
        with self._damage_reported():
            self._surveys = _survey_ods(data) if self._kind == "ODS" else {}
            for title, survey in self._surveys.items():
                _require_room(title, survey)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            pages = [page for page in self._book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
        self.titles = [page.name for page in pages]
        self.visible = [
            page.name for page in pages if page.visible == SheetVisibleEnum.Visible
        ] or self.titles

    def grids(self, sheet: object, doubts: list[str]) -> list[Grid]:
        return [self._grid(title) for title in self._chosen(sheet, doubts)]

    def _chosen(self, sheet: object, doubts: list[str]) -> list[str]:
        """A name beats a position, which may come as text from a command line."""
        if sheet is None:
            return self.visible
        text = str(sheet)
        found = [title for title in self.titles if title == text]
        found = found or [
            title for title in self.titles if name_key(title) == name_key(text) and text[:1] != "-"
        ]
        placed = self.titles[int(text) :][:1] if text.isdecimal() else []
        if found and placed and found != placed and not isinstance(sheet, str):
            problem = (
                f"The sheet {sheet} is both the name of a sheet and the position of {placed[0]!r}. The sheet named "
                f"{found[0]!r} was read."
            )
            doubts.append(
                Finding(
                    "rival_sheets", problem, Remedy("sheet", (found[0], placed[0]), purpose="to settle it")
                )
            )
        if not (found or placed):
            titles = listed([repr(title) for title in self.titles], 20)
            raise refused(
                "sheet",
                sheet,
                f"; it must be one of {titles}, or a position from 0.{suggestion(sheet, self.titles)}",
            )
        return found or placed

    def _grid(self, title: str) -> Grid:
        return Grid(
            lambda: self._rows(title),
            sheet=title,
            looks=lambda: self._surveys[title].looks,
            number_format=lambda line, column: self._number_format(title, line, column),
        )

    def _rows(self, title: str) -> Rows:
        with self._damage_reported():
            if title not in self._sheets:
                self._sheets[title] = self._load(title)
            if (sheet := self._sheets[title]) is None:
                page = self._streamed[title]
                page.reset_dimensions()  # Many programs record a wrong size.
                yield from enumerate(page.iter_rows(values_only=True), start=1)
            elif sheet.start is not None:
                margin = [""] * sheet.start[1]
                rows = (margin + row for row in sheet.iter_rows()) if margin else sheet.iter_rows()
                yield from enumerate(rows, start=1)

    def _load(self, title: str) -> Any:
        """The sheet, or None if it must be streamed, as when a stray cell lies far from the table."""
        if self._kind == "XLSX":
            self._surveys[title] = _survey_xlsx(self._data, title)
        survey = self._surveys.setdefault(title, _Survey())
        if survey.lines * survey.columns > _MAX_CELLS:
            return None
        sheet = self._book.get_sheet_by_name(title)
        merged = sheet.merged_cell_ranges or []
        survey.looks.merged.extend((top + 1, bottom + 1, left) for (top, left), (bottom, _) in merged)
        return sheet

    @cached_property
    def _streamed(self) -> Any:
        from openpyxl import load_workbook

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # They concern styles.
            return load_workbook(io.BytesIO(self._data), read_only=True, data_only=True, keep_links=False)

    def _number_format(self, title: str, line: int, column: int) -> str:
        try:
            return self._streamed[title].cell(line, column + 1).number_format or ""
        except Exception:  # openpyxl reads only ordinary XLSX.
            return ""

    def _damage_reported(self) -> Any:
        old = "an old .xls workbook that is damaged, or a workbook with a password"
        return _damage_reported(old if self._kind == "XLS" else f"not a readable {self._kind} workbook")


@contextmanager
def _damage_reported(verdict: str) -> Iterator[None]:
    """A broken workbook can fail in the ZIP, XML or cell layer, each with errors of its own."""
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # A panic in calamine is no Exception.
        raise InputError(
            f"The file is {verdict} ({str(error)[:120]}). Save it again as XLSX or CSV."
        ) from None


def _zipped_kind(data: bytes) -> str:
    with _damage_reported("not a readable XLSX workbook"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never unpacks more than an entry declares.
        unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > min(_MAX_UNPACKED_BYTES, max(_MAX_PACKING * len(data), 100_000_000)):
            raise InputError(
                f"The workbook is too large: it unpacks to {unpacked / 1e6:,.0f} MB. The limit is "
                f"{_MAX_UNPACKED_BYTES // 10**6} MB, and {_MAX_PACKING} times the file's size. "
                "Save the sheet that you need as CSV."
            )
        # Calamine would unpack more, so an entry that understates its size must fail here.
        if (damaged := archive.testzip()) is not None:
            raise ValueError(f"{damaged} is damaged")
        names = archive.namelist()
    if "content.xml" in names:
        return "ODS"
    if "[Content_Types].xml" not in names or "xl/workbook.bin" in names:
        raise InputError(
            "The file is a ZIP archive or a binary XLSB workbook. Save the table as XLSX or CSV."
        )
    return "XLSX"


def _require_room(title: str, survey: _Survey) -> None:
    if survey.lines * survey.columns > _MAX_CELLS:
        raise InputError(
            f"Sheet {title!r} is too large: it spans {survey.lines:,} rows and {survey.columns:,} columns, and "
            f"the limit is {_MAX_CELLS:,} cells. Save it as XLSX or CSV."
        )


def _survey_xlsx(data: bytes, title: str) -> _Survey:
    from openpyxl.utils import column_index_from_string

    survey, rest = _Survey(), b""
    with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open(_sheet_entry(archive, title)) as entry:
        while chunk := entry.read(_CHUNK_BYTES):
            xml, _, rest = (rest + chunk).rpartition(b">")
            letters = {name.decode() for name in set(_COLUMN.findall(xml)) if len(name) <= 3}
            survey.columns = max([survey.columns, *map(column_index_from_string, letters)])
            survey.lines = max([survey.lines, *map(int, set(_LINE.findall(xml)))])
            if b'hidden="1' in xml or b'hidden="t' in xml:
                survey.looks.hidden.extend(map(int, _HIDDEN.findall(xml)))
    return survey


def _sheet_entry(archive: zipfile.ZipFile, title: str) -> str:
    """The name in the archive of a sheet's XML."""
    entries = {name.lower().replace("\\", "/"): name for name in archive.namelist()}

    def links(part: str) -> dict[str, tuple[str, str]]:
        folder, name = posixpath.split(part)
        listing = ElementTree.fromstring(
            archive.read(entries[posixpath.join(folder, "_rels", f"{name}.rels")])
        )
        return {
            link.attrib["Id"]: (
                link.attrib["Type"],
                posixpath.normpath(posixpath.join(folder, target)).lstrip("/"),
            )
            for link in listing
            if (target := link.attrib["Target"].lower())
        }

    book = next(target for kind, target in links("").values() if kind.endswith("/officeDocument"))
    sheets = ElementTree.fromstring(archive.read(entries[book])).iterfind(".//{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == title)
    link = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
    return entries[links(book)[link][1]]


def _survey_ods(data: bytes) -> dict[str, _Survey]:
    """ODS writes a run of like rows or cells once, with a count."""
    surveys: dict[str, _Survey] = {}
    survey, first, last, column, hidden = _Survey(), 0, 0, 0, False

    def opened(tag: str, marks: dict[str, str]) -> None:
        nonlocal survey, first, last, column, hidden
        if tag == "table:table":
            survey = surveys[marks.get("table:name", "")] = _Survey()
            last = 0
        elif tag == "table:table-row":
            first, last, column = last + 1, last + int(marks.get("table:number-rows-repeated", 1)), 0
            hidden = marks.get("table:visibility", "visible") != "visible"
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            left, column = column, column + int(marks.get("table:number-columns-repeated", 1))
            if "office:value-type" in marks:
                survey.lines, survey.columns = last, max(survey.columns, column)
                if hidden and last <= _MAX_CELLS:
                    survey.looks.hidden.extend(range(first, last + 1))
                    hidden = False
            if "table:number-rows-spanned" in marks:
                survey.looks.merged.append((first, first + int(marks["table:number-rows-spanned"]) - 1, left))

    parser = expat.ParserCreate()
    parser.StartElementHandler = opened
    with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open("content.xml") as entry:
        parser.ParseFile(entry)
    return surveys

"""The sheets of an XLSX, XLS or ODS workbook. Calamine reads the values, once a survey has shown that they fit."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from typing import TYPE_CHECKING

from dsopt.arguments import suggestion
from dsopt.errors import Finding, InputError, Remedy
from dsopt.tables.cells import listed, name_key
from dsopt.tables.options import refused
from dsopt.tables.sources.grid import Grid, Rows
from dsopt.tables.sources.ods import survey_ods
from dsopt.tables.sources.survey import MAX_CELLS, Survey, require_unpacks
from dsopt.tables.sources.xls import survey_xls
from dsopt.tables.sources.xlsx import Surveyor

if TYPE_CHECKING:
    import openpyxl
    from python_calamine import CalamineSheet

ZIP = b"PK\x03\x04"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Workbook:
    """`titles` are the sheets in order, and `visible` those that a spreadsheet shows."""

    def __init__(self, data: bytes) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self._data = data
        self._sheets: dict[str, CalamineSheet | None] = {}
        self._cells_held = 0
        self._kind = "XLS" if data.startswith(OLD_EXCEL) else _zipped_kind(data)
        with self._damage_reported():
            self._surveyor = Surveyor(data) if self._kind == "XLSX" else None
            self._surveys = survey_ods(data) if self._kind == "ODS" else {}
            in_order = survey_xls(data) if self._kind == "XLS" else []
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            self._surveys |= dict(zip(self._book.sheet_names, in_order, strict=False))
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
                negative = self._surveys[title].negative
                yield from (
                    _with_signs(enumerate(rows, start=1), negative) if negative else enumerate(rows, start=1)
                )

    def _load(self, title: str) -> "CalamineSheet | None":
        """The sheet, or None if it must be streamed, as when a stray cell lies far from the table."""
        if self._surveyor is not None:
            self._surveys[title] = self._surveyor.survey(title)
        survey = self._surveys.setdefault(title, Survey())
        if self._surveyor is not None and self._cells_held + survey.cells > MAX_CELLS:
            return None
        self._cells_held += survey.cells
        sheet = self._book.get_sheet_by_name(title)
        merged = sheet.merged_cell_ranges or []
        survey.looks.merged.extend((top + 1, bottom + 1, left) for (top, left), (bottom, _) in merged)
        return sheet

    @cached_property
    def _streamed(self) -> "openpyxl.Workbook":
        from openpyxl import load_workbook

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # They concern styles.
            return load_workbook(io.BytesIO(self._data), read_only=True, data_only=True, keep_links=False)

    def _number_format(self, title: str, line: int, column: int) -> str:
        try:
            return self._streamed[title].cell(line, column + 1).number_format or ""
        except Exception:  # openpyxl reads only ordinary XLSX.
            return ""

    def _damage_reported(self) -> AbstractContextManager[None]:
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
        problem = f"The file is {verdict} ({str(error)[:120]})."
        raise InputError(Finding("damaged", problem, otherwise="Save it again as XLSX or CSV.")) from None


def _with_signs(rows: Rows, negative: dict[tuple[int, int], float]) -> Rows:
    """Calamine gives -10:00 as the time of day 14:00."""
    by_line: dict[int, dict[int, float]] = {}
    for (line, column), days in negative.items():
        by_line.setdefault(line, {})[column] = days
    for line, row in rows:
        cells = list(row)
        for column, days in by_line.get(line, {}).items():
            if isinstance(cells[column], datetime.time | datetime.date):
                cells[column] = datetime.timedelta(days=max(days, -1e6))
        yield line, cells


def _zipped_kind(data: bytes) -> str:
    with _damage_reported("not a readable XLSX workbook"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never unpacks more than an entry declares.
        require_unpacks(sum(entry.file_size for entry in archive.infolist()), len(data))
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

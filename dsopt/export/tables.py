"""Write tables for spreadsheets. Text stays text, never a formula, and numbers stay numbers.

A frame's index is written too, unless it only counts the rows.
"""

import datetime
import io
import math
import numbers
import os
import re
import textwrap
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dsopt.arguments import require_type
from dsopt.errors import DataWarning, InputError
from dsopt.files import write_whole

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

CellValue = int | float | str | datetime.date | datetime.time | datetime.timedelta | None

# A spreadsheet may split a line at semicolons or tabs instead of commas, so a formula can start there too.
# Text that only looks guarded is guarded again, so that taking one apostrophe away always restores it.
_GUARDED = r"""(^|[;\t\r\n]){guard}(?=[\s"']*[=+\-@＝＋－＠])|^{guard}(?='*[\t\r])"""
_FORMULA_START, _GUARD = (re.compile(_GUARDED.format(guard=guard)) for guard in ("", "'"))
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?%?")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# A spreadsheet reads _x0041_ as the letter with that code. This matches just after the first underscore.
_LETTER_CODE = re.compile(r"(?<=_)(?=x[0-9A-Fa-f]{4}_)")
_RESERVED_SHEET = "History"  # Excel keeps this name for its list of changes.
_SHEET_NAME_LENGTH = 31
_COLUMN_WIDTH = 60
SHEET_ROWS = 1_048_576
FONT = "Calibri"
_CELL_LETTERS = 32_767


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> Path:
    """Write UTF-8. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    return write_whole(path, csv_bytes(frame))


def write_xlsx(sheets: Mapping[str, pd.DataFrame], path: str | os.PathLike[str]) -> Path:
    """Write one sheet per frame. Sheet names are shortened and cleaned as Excel requires."""
    return write_whole(path, book_bytes(new_book(sheets, {})))


def csv_bytes(frame: pd.DataFrame) -> bytes:
    table = flat("frame", frame)
    for position, kind in enumerate(table.dtypes):
        if kind.kind not in "biufmM":
            table.isetitem(position, table.iloc[:, position].astype(object).map(_inert, na_action="ignore"))
    text = table.to_csv(index=False, header=[_inert(name) for name in table.columns], lineterminator="\r\n")
    # Excel needs the mark to see that a file is UTF-8. Plain ASCII is better off without one.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="replace")


def new_book(sheets: Mapping[str, pd.DataFrame], formats: Mapping[str, str]) -> "Workbook":
    """An openpyxl workbook with a sheet per frame. `formats` maps a heading to a Python format such as ".1f"."""
    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter

    if not isinstance(sheets, Mapping) or not sheets:
        raise InputError("sheets must map at least one sheet name to a DataFrame, such as {'day': frame}.")
    book = Workbook()
    book.remove(book.active)
    for name, frame in sheets.items():
        table = flat(f"sheets[{name!r}]", frame)
        if len(table) >= SHEET_ROWS:
            raise InputError(f"sheets[{name!r}] has {len(table):,} rows; a sheet holds {SHEET_ROWS - 1:,}.")
        sheet = book.create_sheet(_sheet_name(name, book.sheetnames))
        widths = put_table(sheet, table, formats, top=1)
        for column, width in enumerate(widths, start=1):
            sheet.column_dimensions[get_column_letter(column)].width = width
        sheet.freeze_panes = "A2"
        sheet.print_title_rows = "1:1"
        sheet.page_setup.orientation = "landscape"
        sheet.page_setup.fitToHeight = 0
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
    return book


def book_bytes(book: "Workbook") -> bytes:
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def put_table(sheet: "Worksheet", table: pd.DataFrame, formats: Mapping[str, str], *, top: int) -> list[int]:
    """Write a table with its headings in row `top`. Returns the width that each column needs, in letters."""
    from openpyxl.styles import Alignment, Font, PatternFill

    widths = []
    lines = [1] * (len(table) + 1)
    for place, heading in enumerate(table.columns):
        values = [_cell_value(value) for value in table.iloc[:, place]]
        style = formats.get(heading, "")
        # The indent keeps a number, which stands right, apart from text in the next column.
        side = "right" if is_numeric(table.iloc[:, place]) else "left"
        alignment = Alignment(horizontal=side, vertical="top", indent=1, wrap_text=True)
        texts = [shown(value, style) for value in values]
        words = map(len, str(heading).split())
        letters = min(max(6, *map(len, texts), *words, len(str(heading)) * 2 // 5), _COLUMN_WIDTH)
        widths.append(letters + 4)
        for row, (value, text) in enumerate(zip([heading, *values], [str(heading), *texts], strict=True)):
            cell = put(sheet, top + row, place + 1, value)
            cell.alignment = alignment
            if isinstance(value, datetime.datetime) and len(text) == len("2000-01-01"):
                cell.number_format = "yyyy-mm-dd"
            if style and row:
                cell.number_format = _excel_format(style)
            lines[row] = max(lines[row], count_lines(text, letters))
        cell = sheet.cell(top, place + 1)
        cell.font = Font(FONT, 11, bold=True)
        cell.fill = PatternFill("solid", fgColor="DDEBF7")
    for row, count in enumerate(lines):
        if count > 1:
            fit_height(sheet, top + row, count)
    return widths


def put(sheet: "Worksheet", row: int, column: int, value: object) -> "Cell":
    """Write one cell, and return it."""
    value = _cell_value(value)
    if not isinstance(value, str):
        return sheet.cell(row, column, value)
    text = _cut(value, _CELL_LETTERS)
    cell = sheet.cell(row, column, text)
    if _LETTER_CODE.search(text):
        from openpyxl.cell.rich_text import CellRichText

        # Not every program undoes the standard escape, but none reads a code that spans two runs of text.
        cell.value = CellRichText(_LETTER_CODE.split(text))
    cell.data_type = "s"
    if _FORMULA_START.match(text):
        cell.quotePrefix = True  # It stays text when someone edits the cell.
    if text != value:
        warnings.warn(
            f"Cell {cell.coordinate} of sheet {sheet.title!r} was cut from {len(value):,} characters to "
            f"{len(text):,}, the most that a cell can hold. write_csv keeps all of it.",
            DataWarning,
            stacklevel=5,
        )
    return cell


def is_plain_text(text: str) -> bool:
    """Whether text can go into a cell just as it is."""
    needs_care = _FORMULA_START.match(text) or _LETTER_CODE.search(text) or len(text) > _CELL_LETTERS // 2
    return text.isprintable() and text == text.strip() and not needs_care


def _cut(text: str, units: int) -> str:
    """Excel's limits count UTF-16 units, so an emoji counts twice. Half of one is dropped."""
    return text.encode("utf-16-le")[: 2 * units].decode("utf-16-le", errors="ignore")


def count_lines(text: str, letters: int) -> int:
    """The lines that text takes when it is wrapped at this many letters."""
    if len(text) <= letters and "\n" not in text:
        return 1
    return sum(len(textwrap.wrap(line, letters)) or 1 for line in text.split("\n"))


def fit_height(sheet: "Worksheet", row: int, lines: float) -> None:
    """Spreadsheets do not all grow a row to its wrapped text, and none does for merged cells."""
    sheet.row_dimensions[row].height = min(15 * lines + 2, 409)


def is_numeric(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column) in ("integer", "floating", "mixed-integer-float")


def shown(value: object, style: str = "") -> str:
    """A value as its reader sees it."""
    value = _cell_value(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return format(value, style or ".10g")
    return "" if value is None else str(value)


def _excel_format(style: str) -> str:
    sign, comma, decimals, kind = re.findall(r"(\+?)(,?)\.(\d)([f%])", style)[0]
    whole = "#,##0" if comma else "0"
    fraction = "" if decimals == "0" else "." + "0" * int(decimals)
    number = whole + fraction + kind.strip("f")
    return f"+{number};-{number};{number}" if sign else number


def unguarded(entry: object) -> object:
    """An entry of a CSV file as it was before `write_csv` put an apostrophe in it."""
    return _GUARD.sub(r"\1", entry) if isinstance(entry, str) else entry


def flat(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """A copy with one row of headings, and with an index that means something turned into columns."""
    require_type(name, frame, pd.DataFrame)
    counts_rows = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    table = frame.reset_index(drop=counts_rows, allow_duplicates=True)
    if isinstance(table.columns, pd.MultiIndex):
        table.columns = [" ".join(map(str, parts)).strip() for parts in table.columns]
    return table


def _inert(value: object) -> object:
    if isinstance(value, numbers.Number):
        return value
    text = str(value)
    return text if _PLAIN_NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'", text)


def _cell_value(value: object) -> CellValue:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, int | float) and math.isfinite(value):
        return value
    has_zone = getattr(value, "tzinfo", None) is not None
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta) and not has_zone:
        return value
    return _NOT_IN_XML.sub("\ufffd", str(value))


def _sheet_name(name: object, taken: list[str]) -> str:
    allowed = re.sub(r"[\[\]:*?/\\]", "_", _NOT_IN_XML.sub("_", str(name)))
    stem = _cut(_LETTER_CODE.sub(" ", allowed), _SHEET_NAME_LENGTH).strip("'") or "Sheet"
    title = stem
    copy = 1
    while title.casefold() in map(str.casefold, [*taken, _RESERVED_SHEET]):
        copy += 1
        title = f"{_cut(stem, _SHEET_NAME_LENGTH - 4)} {copy}"
    return title

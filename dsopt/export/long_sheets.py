"""Write the rows of a long table straight into a workbook's XML, which is many times as fast as cell by cell.

openpyxl lays out a sheet from its table's first rows, and the others follow in the same styles. This is done only
for plain tables. One with a cell that needs any care is left to openpyxl altogether.
"""

import copy
import io
import math
import numbers
import re
import zipfile
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd

from dsopt.export.tables import SHEET_ROWS, book_bytes, flat, is_plain_text

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

# A table is long if it has over so many rows, and then so many of them are laid out.
_LONG = 100
_LAID_OUT = 20
_DAY_0 = pd.Timestamp("1899-12-30")
# Spreadsheets take 1900 for a leap year, so they do not agree on earlier dates.
_FIRST_DATE = pd.Timestamp("1900-03-01")
_DIMENSION = re.compile(rb'(<dimension ref="A1:[A-Z]+)\d+')


class LongColumn(NamedTuple):
    """Each row's place in `endings`, which hold the XML of a cell from after its style. An empty cell has -1."""

    places: np.ndarray
    endings: list[str]
    has_dates: bool


def split(sheets: Mapping[str, pd.DataFrame]) -> tuple[dict[str, pd.DataFrame], dict[int, list[LongColumn]]]:
    """The tables for openpyxl, and the further rows of the long ones, by the place of their sheet."""
    heads = dict(sheets)
    rests = {}
    for place, (name, frame) in enumerate(sheets.items()):
        if not _LONG < len(frame) < SHEET_ROWS:
            continue
        table = flat(name, frame)
        columns = [_long_column(column.iloc[_LAID_OUT:]) for _, column in table.items()]
        if columns and None not in columns:
            heads[name] = table.head(_LAID_OUT)
            rests[place] = [column for column in columns if column is not None]
    return heads, rests


def _long_column(column: pd.Series) -> LongColumn | None:
    try:
        places, values = pd.factorize(column)
    except TypeError:  # A cell can hold a list.
        return None
    has_dates = column.dtype.kind == "M"
    endings = [_date(value) if has_dates else _ending(value) for value in values.tolist()]
    return LongColumn(places, endings, has_dates) if all(endings) else None


def _date(value: pd.Timestamp) -> str:
    is_plain = value.tzinfo is None and value == value.normalize() and value >= _FIRST_DATE
    return f"><v>{value.toordinal() - _DAY_0.toordinal()}</v></c>" if is_plain else ""


def _ending(value: object) -> str:
    """Empty if the value is not plain."""
    if isinstance(value, str):
        if not value:
            return "/>"
        return f' t="inlineStr"><is><t>{escape(value)}</t></is></c>' if is_plain_text(value) else ""
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        return f"><v>{float(value):.16g}</v></c>"
    return ""


def joined_bytes(book: "Workbook", rests: Mapping[int, list[LongColumn]]) -> bytes:
    """The workbook, with the rows that `split` kept back."""
    # The styles must be known to the workbook before it is saved.
    added = {
        f"xl/worksheets/sheet{place + 1}.xml": (
            _rows(book.worksheets[place], columns),
            len(columns[0].places),
        )
        for place, columns in rests.items()
    }
    content = book_bytes(book)
    if not added:
        return content
    whole = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(content)) as short,
        zipfile.ZipFile(whole, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive,
    ):
        for name in short.namelist():
            part = short.read(name)
            if name in added:
                rows, count = added[name]
                part = _DIMENSION.sub(rb"\g<1>%d" % (1 + _LAID_OUT + count), part, count=1)
                before, after = part.split(b"</sheetData>")
                part = before + rows + b"</sheetData>" + after
            archive.writestr(name, part)
    return whole.getvalue()


def _rows(sheet: "Worksheet", columns: list[LongColumn]) -> bytes:
    from openpyxl.cell import Cell

    lines = [str(_LAID_OUT + 2 + row) for row in range(len(columns[0].places))]
    cells = []
    for place, column in enumerate(columns, start=1):
        above = sheet.cell(_LAID_OUT + 1, place)
        model = Cell(sheet)
        model.alignment = copy.copy(above.alignment)
        model.number_format = "yyyy-mm-dd" if column.has_dates else above.number_format
        endings = [f'" s="{model.style_id}"{ending}' for ending in (*column.endings, "/>")]
        opening = f'<c r="{above.column_letter}'
        cells.append(
            [opening + line + endings[x] for line, x in zip(lines, column.places.tolist(), strict=True)]
        )
    return "".join(
        f'<row r="{line}">{"".join(row)}</row>' for line, *row in zip(lines, *cells, strict=True)
    ).encode()

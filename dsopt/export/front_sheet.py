"""The manager's page of a handout, laid out on a sheet for printing."""

import io
import math
from itertools import zip_longest

import pandas as pd
from openpyxl import Workbook
from openpyxl.drawing.image import Image
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.pagebreak import Break
from openpyxl.worksheet.worksheet import Worksheet

from dsopt.export.handout import Chart, Handout, Section
from dsopt.export.tables import FONT, count_lines, fit_height, flat, put, put_table

_LEAST_PAGE_LETTERS = 100
_PIXELS_PER_LETTER = 7
_PIXELS_PER_ROW = 20
_POINTS_PER_ROW = 15
_MOST_PRINTED_ROWS = 200
# The printed area's height over its width on Letter paper, which is shorter than A4, less a little to spare.
_PAPER_SHAPE = 1.3
# A page that is up to this much too long is shrunk to fit one sheet of paper.
_MOST_SHRINKING = 1.3

_TITLE = Font(FONT, 16, bold=True)
_HEADING = Font(FONT, 13, bold=True)
_PLAIN = Font(FONT, 11)
_CAPTION = Font(FONT, 11, italic=True)


def lay_out(sheet: Worksheet, handout: Handout) -> None:
    page = _Page(sheet, handout)
    page.paragraph(handout.title, _TITLE)
    page.paragraph(handout.dateline, _CAPTION)
    # A row has a greatest height, so each paragraph takes its own.
    for paragraph in handout.recommendation.split("\n\n"):
        page.paragraph(paragraph)
    if handout.changes:
        page.heading(f"Compared with {handout.rival}")
        for verdict, clauses in handout.verdicts.items():
            page.paragraph(f"{verdict}: {'; '.join(clauses)}.")
    if handout.cautions:
        page.heading("Before you use this plan")
        for caution in handout.cautions:
            page.paragraph(f"• {caution}")
    for section in handout.timetables:
        page.section(section)
    page.paragraph("Only this sheet prints. To print another, first clear its print area.", _CAPTION)
    page.set_up_printing()


class _Page:
    """Writes down the sheet, and notes which rows belong together on paper."""

    def __init__(self, sheet: Worksheet, handout: Handout) -> None:
        self._sheet = sheet
        self._formats = handout.formats
        self._row = 1
        # The first row of each part that should not be cut, and those of them that must start a page.
        self._parts = [1]
        self._new_pages: set[int] = set()
        widths = _column_widths(handout)
        stretch = max(1.0, _LEAST_PAGE_LETTERS / sum(widths))
        for column, width in enumerate(widths, start=1):
            sheet.column_dimensions[get_column_letter(column)].width = width * stretch
        self._columns = len(widths)
        self._letters = sum(widths) * stretch

    def paragraph(self, text: str, font: Font = _PLAIN) -> None:
        row = self._row
        self._sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=self._columns)
        cell = put(self._sheet, row, 1, text)
        cell.alignment = Alignment(wrap_text=True, vertical="top")
        cell.font = font
        scale = font.size / _PLAIN.size
        fit_height(self._sheet, row, scale * count_lines(text, int(self._letters / scale)) + 0.2)
        self._row += 1

    def heading(self, text: str) -> None:
        self._row += 1
        self._parts.append(self._row)
        self.paragraph(text, _HEADING)

    def section(self, section: Section) -> None:
        self.heading(section.heading)
        if section.new_page:
            self._new_pages.add(self._parts[-1])
        if section.text:
            self.paragraph(section.text)
        if section.table is not None:
            self._table(flat(section.heading, section.table))
        if section.chart is not None:
            self._chart(section.chart)

    def _table(self, table: pd.DataFrame) -> None:
        printed = table.head(_MOST_PRINTED_ROWS)
        put_table(self._sheet, printed, self._formats, top=self._row)
        self._row += len(printed) + 1
        if len(printed) < len(table):
            self.paragraph(
                f"These are the first {len(printed)} rows. The other sheets have all {len(table):,}."
            )

    def _chart(self, chart: Chart) -> None:
        self._row += 1
        self._parts.append(self._row)
        self.paragraph(chart.caption, _CAPTION)
        picture = Image(io.BytesIO(chart.png()))
        shape = chart.size[1] / chart.size[0]
        # A tall picture is narrowed until it fits on a page with its caption.
        picture.width = int(min(0.95, 0.9 * _PAPER_SHAPE / shape) * self._letters * _PIXELS_PER_LETTER)
        picture.height = int(picture.width * shape)
        self._sheet.add_image(picture, f"A{self._row}")
        for _ in range(math.ceil(picture.height / _PIXELS_PER_ROW)):
            self._sheet.row_dimensions[self._row].height = _POINTS_PER_ROW
            self._row += 1

    def set_up_printing(self) -> None:
        sheet = self._sheet
        one_page = not self._new_pages and self._pages_taken(1, self._row) <= _MOST_SHRINKING
        if not one_page:
            self._break_pages()
        sheet.sheet_view.showGridLines = False
        margins = sheet.page_margins
        margins.left = margins.right = margins.top = margins.bottom = 0.5
        sheet.print_area = f"A1:{get_column_letter(self._columns)}{self._row - 1}"
        sheet.page_setup.orientation = "portrait"
        sheet.page_setup.fitToHeight = 1 if one_page else 0
        sheet.sheet_properties.pageSetUpPr.fitToPage = True

    def _break_pages(self) -> None:
        """Start a page before any part that would be cut, unless it is too long for a page of its own."""
        used = 0.0
        for first, end in zip(self._parts, [*self._parts[1:], self._row], strict=True):
            needed = self._pages_taken(first, end)
            if first in self._new_pages or needed <= 1 < used + needed:
                self._sheet.row_breaks.append(Break(id=first - 1))
                used = 0.0
            used = (used + needed) % 1

    def _pages_taken(self, first: int, end: int) -> float:
        heights = self._sheet.row_dimensions
        points = sum(heights[row].height or _POINTS_PER_ROW for row in range(first, end))
        pixels = points * _PIXELS_PER_ROW / _POINTS_PER_ROW
        return pixels / (_PAPER_SHAPE * self._letters * _PIXELS_PER_LETTER)


def _column_widths(handout: Handout) -> list[int]:
    """The tables stand below each other, so each column is as wide as its widest table needs."""
    widths = [1]
    for section in handout.timetables:
        if section.table is not None:
            table = flat(section.heading, section.table).head(_MOST_PRINTED_ROWS)
            needed = put_table(Workbook().active, table, handout.formats, top=1)
            widths = [max(pair) for pair in zip_longest(widths, needed, fillvalue=0)]
    return widths

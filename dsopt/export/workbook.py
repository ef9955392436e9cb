"""A handout as a workbook that opens on a page to print."""

import os
from pathlib import Path

import pandas as pd

from dsopt.export.handout import Handout
from dsopt.export.long_sheets import joined_bytes, split
from dsopt.export.tables import new_book
from dsopt.files import write_whole

# Printing a sheet whose print area is this empty cell gives no page.
_EMPTY_CELL = "ZZ2"


def write_workbook(handout: Handout, path: str | os.PathLike[str]) -> Path:
    return write_whole(path, workbook_bytes(handout))


def workbook_bytes(handout: Handout) -> bytes:
    """The tables come first, as programs expect them. The sheet Summary is the one that opens and prints."""
    from dsopt.export.front_sheet import lay_out

    notes = [handout.recommendation, *handout.notes, *(f"{k}: {x}" for k, x in handout.captions.items())]
    sheets = {**handout.tables, "Notes": pd.DataFrame({"Notes": [note for note in notes if note]})}
    for name, headings, rows in (
        ("Settings", ["Setting", "Value"], handout.settings),
        ("Terms", ["Term", "Meaning"], handout.terms),
    ):
        if rows:
            sheets[name] = pd.DataFrame(list(rows.items()), columns=headings, dtype=object)
    heads, rests = split(sheets)
    book = new_book(heads, handout.formats)
    page = book.create_sheet("Summary", len(handout.tables) + 1)
    lay_out(page, handout)
    book.active = page
    for sheet in book:
        sheet.sheet_view.tabSelected = sheet is page
        if sheet is not page:
            sheet.print_area = _EMPTY_CELL
    book.properties.title = str(page["A1"].value)
    book.properties.creator = "dsopt"
    book.properties.keywords = handout.keywords or None
    return joined_bytes(book, rests)

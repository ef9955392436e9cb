"""The survey of an ODS workbook, which writes a run of like rows or cells once, with a count."""

import io
import zipfile
from xml.parsers import expat

from dsopt.tables.sources.survey import Survey, require_room, require_unpacks

_CELLS = ("table:table-cell", "table:covered-table-cell")
_VALUES = {
    f"office:{kind}"
    for kind in ("value-type", "value", "string-value", "date-value", "time-value", "boolean-value")
}
# About what an unpacked cell takes beside its text.
_CELL_BYTES = 16


def survey_ods(data: bytes) -> dict[str, Survey]:
    """Every sheet's survey, since all are unpacked at once. The walk ends as soon as a limit is passed."""
    walk = _Walk(len(data))
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = walk.opened
    parser.CharacterDataHandler = walk.text
    with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open("content.xml") as entry:
        parser.ParseFile(entry)
    return walk.surveys


class _Walk:
    def __init__(self, file_bytes: int) -> None:
        self.surveys: dict[str, Survey] = {}
        self._file_bytes = file_bytes
        self._survey = Survey()
        self._cells_before = 0
        self._unpacked = 0
        self._next_check = 0
        self._lines = range(1, 1)
        self._column = 0
        self._copies = 1
        self._is_hidden = False
        self._style = ""
        self._struck_styles: set[str] = set()

    def opened(self, tag: str, marks: dict[str, str]) -> None:
        if tag in _CELLS:
            self._cell(marks)
        elif tag == "text:p":
            return
        elif tag == "table:table-row":
            self._lines = range(
                self._lines.stop, self._lines.stop + _count(marks, "table:number-rows-repeated")
            )
            self._column = 0
            self._is_hidden = marks.get("table:visibility", "visible") != "visible"
        elif tag == "text:s":
            self._add(_count(marks, "text:c"))
        elif tag == "table:table":
            self._cells_before += self._survey.cells
            self._survey = self.surveys[marks.get("table:name", "")] = Survey()
            self._lines = range(1, 1)
        elif tag == "style:style":
            self._style = marks.get("style:name", "")
        elif tag == "style:text-properties" and marks.get("style:text-line-through-style", "none") != "none":
            self._struck_styles.add(self._style)

    def text(self, text: str) -> None:
        self._add(len(text))

    def _add(self, size: int) -> None:
        self._unpacked += size * self._copies
        if self._unpacked > self._next_check:
            require_unpacks(self._unpacked, self._file_bytes)
            self._next_check = self._unpacked + 1_000_000

    def _cell(self, marks: dict[str, str]) -> None:
        survey = self._survey
        left = self._column
        width = (
            _count(marks, "table:number-columns-repeated") if "table:number-columns-repeated" in marks else 1
        )
        self._column += width
        if "table:number-rows-spanned" in marks:
            last = self._lines.start + _count(marks, "table:number-rows-spanned") - 1
            survey.looks.merged.append((self._lines.start, last, left))
        has_value = not _VALUES.isdisjoint(marks)
        if not has_value and "table:formula" not in marks:
            self._copies = 1
            return
        if self._lines.stop - 1 > survey.lines or self._column > survey.columns:
            survey.lines = self._lines.stop - 1
            survey.columns = max(survey.columns, self._column)
            require_room(survey, self._cells_before)
        self._copies = width * len(self._lines)
        self._add(_CELL_BYTES + sum(map(len, marks.values())))
        if self._is_hidden:
            survey.looks.hidden.extend(self._lines)
            self._is_hidden = False
        if marks.get("calcext:value-type") == "error" or not has_value:
            survey.looks.lost.extend(self._covered(left))
        if marks.get("table:style-name") in self._struck_styles:
            survey.looks.struck.extend(self._covered(left))

    def _covered(self, left: int) -> list[tuple[int, int]]:
        return [(line, column) for line in self._lines for column in range(left, self._column)]


def _count(marks: dict[str, str], name: str) -> int:
    count = int(marks.get(name, 1))
    if count < 0:
        raise ValueError(f"{name} is {count}")
    return count

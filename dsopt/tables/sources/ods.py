"""The survey of an ODS workbook, which writes a run of like rows or cells once, with a count."""

import io
import zipfile
from xml.parsers import expat

from dsopt.tables.sources.survey import MAX_LINES, Survey, require_room, require_unpacks

_CELLS = ("table:table-cell", "table:covered-table-cell")
_VALUES = {
    f"office:{kind}"
    for kind in ("value-type", "value", "string-value", "date-value", "time-value", "boolean-value")
}
_SPECIAL = {"table:number-columns-repeated", "table:number-rows-spanned"}
# About what an unpacked cell takes beside its text.
_CELL_BYTES = 16
_CHUNK_BYTES = 1_000_000


def survey_ods(data: bytes) -> dict[str, Survey]:
    """Every sheet's survey, since all are unpacked at once. The walk ends as soon as a limit is passed."""
    parser = expat.ParserCreate()
    walk = _Walk(len(data), parser)
    with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open("content.xml") as entry:
        while chunk := entry.read(_CHUNK_BYTES):
            parser.Parse(chunk)
    parser.Parse(b"", True)
    return walk.surveys


class _Walk:
    """Only what is repeated is counted. The rest is no larger than the XML, which has been measured."""

    def __init__(self, file_bytes: int, parser: expat.XMLParserType) -> None:
        parser.StartElementHandler = self._opened
        self._parser = parser
        self.surveys: dict[str, Survey] = {}
        self._file_bytes = file_bytes
        self._survey = Survey()
        self._cells_before = 0
        self._unpacked = 0
        self._next_check = 0
        self._lines = range(1, 1)
        self._column = 0
        self._copies = 1
        self._is_plain = False
        self._is_hidden = False
        self._style = ""
        self._struck_styles: set[str] = set()

    def _opened(self, tag: str, marks: dict[str, str]) -> None:
        if tag == "text:p":
            return
        if tag in _CELLS:
            if (
                self._is_plain
                and "office:value-type" in marks
                and _SPECIAL.isdisjoint(marks)
                and marks.get("calcext:value-type") != "error"
            ):
                self._column += 1
                if self._column > self._survey.columns or self._survey.lines < self._lines.start:
                    self._grow()
            else:
                self._cell(marks)
        elif tag == "table:table-row":
            self._lines = range(
                self._lines.stop, self._lines.stop + _count(marks, "table:number-rows-repeated")
            )
            self._column = 0
            self._is_hidden = marks.get("table:visibility", "visible") != "visible"
            self._repeat(1)
            self._is_plain = len(self._lines) == 1 and not (self._is_hidden or self._struck_styles)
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

    def _text(self, text: str) -> None:
        self._add(len(text))

    def _add(self, size: int) -> None:
        self._unpacked += size * self._copies
        if self._unpacked > self._next_check:
            require_unpacks(self._unpacked, self._file_bytes)
            self._next_check = self._unpacked + 1_000_000

    def _cell(self, marks: dict[str, str]) -> None:
        survey = self._survey
        left = self._column
        width = _count(marks, "table:number-columns-repeated")
        self._column += width
        if "table:number-rows-spanned" in marks:
            last = self._lines.start + _count(marks, "table:number-rows-spanned") - 1
            survey.looks.merged.append((self._lines.start, last, left))
        has_value = not _VALUES.isdisjoint(marks)
        if not has_value and "table:formula" not in marks:
            self._repeat(1)
            return
        self._grow()
        self._repeat(width * len(self._lines))
        if self._copies > 1:
            self._add(_CELL_BYTES + sum(map(len, marks.values())))
        if self._is_hidden:
            survey.looks.hidden.extend(self._lines)
            self._is_hidden = False
        if marks.get("calcext:value-type") == "error" or not has_value:
            survey.looks.lost.extend(self._covered(left))
        if marks.get("table:style-name") in self._struck_styles:
            survey.looks.struck.extend(self._covered(left))

    def _grow(self) -> None:
        survey = self._survey
        survey.lines = self._lines.stop - 1
        survey.columns = max(survey.columns, self._column)
        if survey.lines * survey.columns + self._cells_before > MAX_LINES:  # The lower of the two limits.
            require_room(survey, self._cells_before)

    def _repeat(self, copies: int) -> None:
        """Count the text that follows so many times."""
        if copies != self._copies:
            self._copies = copies
            self._is_plain = False
            self._parser.CharacterDataHandler = self._text if copies > 1 else None

    def _covered(self, left: int) -> list[tuple[int, int]]:
        return [(line, column) for line in self._lines for column in range(left, self._column)]


def _count(marks: dict[str, str], name: str) -> int:
    if name not in marks:
        return 1
    count = int(marks[name])
    if count < 0:
        raise ValueError(f"{name} is {count}")
    return count

"""The survey of an XLSX workbook, which searches its XML as bytes: parsing it would take longer than the reading."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from functools import cached_property, reduce
from xml.etree import ElementTree

import numpy as np

from dsopt.arguments import Ints
from dsopt.tables.sources.survey import (
    MAX_CELLS,
    MAX_LINES,
    Survey,
    allowance,
    require_room,
    require_unpacks,
)

_CHUNK_BYTES = 4_000_000
_LEAST_CELL_BYTES = len('<c t="s"><v>0</v></c>')
_COLUMN = re.compile(rb"""r=["']([A-Za-z]+)\d""")
_LINE = re.compile(rb"""r=["'][A-Za-z]*(\d+)["']""")
_ADDRESS = re.compile(rb"""\sr=["']([A-Za-z]+)(\d+)["']""")
_STYLE = re.compile(rb"""\ss=["'](\d+)["']""")
_HIDDEN = re.compile(rb"""<(?:\w+:)?row\b(?=[^>]*\shidden=["'][1t])[^>]*?\sr=["'](\d+)""")
_ERROR = re.compile(rb"""t=["']e["']""")
_UNSAVED = re.compile(rb"(?:</f>|<f [^>]*/>)(?:<v ?/>|<v></v>)?</c>")
_NEGATIVE = re.compile(rb"<v>(-\d[\d.eE+-]*)<")
_SHARED = re.compile(rb"""t=["']s["'][^>]*>\s*<v>(\d{1,9})<""")
_PREFIX = re.compile(rb"<(\w+:)(?:worksheet|sst)\b")
_COUNT = re.compile(rb"""[cC]ount=["'](\d+)""")
# The built-in number formats that show no time.
_PLAIN_FORMATS = {*range(14), *range(37, 45), 48, 49}


class Surveyor:
    """The parts that a workbook's sheets share, and `survey(title)` for each sheet."""

    def __init__(self, data: bytes) -> None:
        self._size = len(data)
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        self._entries = {name.lower().replace("\\", "/"): name for name in self._archive.namelist()}
        self._book = next(part for kind, part in self._links("").values() if kind.endswith("/officeDocument"))
        self._text_bytes = 0
        self._lengths = self._string_lengths()

    def survey(self, title: str) -> Survey:
        survey = Survey()
        widest_rows = 0
        for xml in self._chunks(self._sheet_part(title), b"<c "):
            letters = _COLUMN.findall(xml)
            widest = max(set(letters), key=_column, default=b"A")
            survey.columns = max(survey.columns, _column(widest) + 1)
            survey.lines = max([survey.lines, *map(int, set(_LINE.findall(xml)))])
            if xml.count(b"</c>") > len(letters):
                _add_unplaced(survey, xml)
            if survey.cells > MAX_CELLS:
                # Such a sheet is streamed, and each row is then as long as its last cell.
                widest_rows += letters.count(widest)
                if survey.lines > MAX_LINES or widest_rows * survey.columns > 4 * MAX_CELLS:
                    require_room(survey)
            self._count_text(xml)
            self._note_looks(survey, xml)
        return survey

    def _count_text(self, xml: bytes) -> None:
        """A text that is stored once is unpacked for each cell that refers to it."""
        bound = len(xml) // _LEAST_CELL_BYTES * int(self._lengths.max(initial=0))
        if self._text_bytes + bound > allowance(self._size) // 4:  # Until then, the bound will do.
            places = np.array(_SHARED.findall(xml), dtype=np.int64)
            bound = int(self._lengths[places[places < len(self._lengths)]].sum())
        self._text_bytes += bound
        require_unpacks(self._text_bytes, self._size)

    def _note_looks(self, survey: Survey, xml: bytes) -> None:
        looks = survey.looks
        if b'hidden="1' in xml or b'hidden="t' in xml:
            looks.hidden.extend(map(int, _HIDDEN.findall(xml)))
        if b'"e"' in xml:
            looks.lost.extend(cell for cell, _, _ in _cells_with(_ERROR, xml))
        if b"<f" in xml:
            # A formula that gives empty text is saved with t="str".
            looks.lost.extend(cell for cell, tag, _ in _cells_with(_UNSAVED, xml) if b'"str"' not in tag)
        struck, timed = self._styles
        if struck:
            filled = re.compile(rb'<c [^>]*?\bs="(?:%b)"[^>/]*>' % b"|".join(struck))
            looks.struck.extend(cell for cell, _, _ in _cells_with(filled, xml))
        for cell, tag, found in _cells_with(_NEGATIVE, xml) if timed else ():
            if (style := _STYLE.search(tag)) and style[1] in timed:
                survey.negative[cell] = float(found[1])

    @cached_property
    def _styles(self) -> tuple[set[bytes], set[bytes]]:
        """The numbers of the styles that strike text out, and of those that may show a time."""
        if (part := self._part_of("/styles", "xl/styles.xml")) is None:
            return set(), set()
        styles = self._tree(part)
        fonts = [font.find("{*}strike") for font in styles.iterfind("{*}fonts/{*}font")]
        struck = {
            n for n, mark in enumerate(fonts) if mark is not None and mark.get("val") not in ("0", "false")
        }
        formats = {b"%d" % n: style for n, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))}
        return (
            {n for n, style in formats.items() if int(style.get("fontId", 0)) in struck},
            {n for n, style in formats.items() if int(style.get("numFmtId", 0)) not in _PLAIN_FORMATS},
        )

    def _string_lengths(self) -> Ints:
        """The bytes of each shared string, with its markup."""
        lengths: list[int] = []
        claimed = 0
        carried = 0
        part = self._part_of("/sharedStrings", "xl/sharedstrings.xml")
        for number, xml in enumerate(self._chunks(part, b"<si>") if part else ()):
            if number == 0:
                claimed = max(map(int, _COUNT.findall(xml[:2000])), default=0)
            sizes = list(map(len, xml.split(b"</si>")))
            sizes[0] += carried
            carried = sizes.pop()
            lengths += sizes
        if claimed > 4 * MAX_CELLS:  # Calamine would set that much room aside.
            raise ValueError(f"it claims {claimed:,} texts, and has {len(lengths):,}")
        return np.array(lengths, dtype=np.int64)

    def _chunks(self, part: str, opening: bytes) -> Iterator[bytes]:
        """A part's XML with no prefix on its tags. Each piece ends before an `opening` tag, or else after any tag."""
        rest = b""
        prefix = None
        with self._archive.open(self._entries[part]) as entry:
            while chunk := entry.read(_CHUNK_BYTES):
                prefix = prefix or (None if rest else _PREFIX.search(chunk[:2000]))
                xml = rest + chunk
                if prefix:
                    xml = xml.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
                end = xml.rfind(opening)
                if end <= 0:
                    end = xml.rfind(b">") + 1 or len(xml)
                rest = xml[end:]
                yield xml[:end]
        yield rest

    def _tree(self, part: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._archive.read(self._entries[part]))

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the name of each part that `part` refers to."""
        folder, name = posixpath.split(part)
        return {
            link.attrib["Id"]: (
                link.attrib["Type"],
                posixpath.normpath(posixpath.join(folder, target)).lstrip("/"),
            )
            for link in self._tree(posixpath.join(folder, "_rels", f"{name}.rels"))
            if (target := link.attrib["Target"].lower())
        }

    def _part_of(self, kind: str, usual: str) -> str | None:
        linked = [part for own, part in self._links(self._book).values() if own.endswith(kind)]
        return next((part for part in (usual, *linked) if part in self._entries), None)

    def _sheet_part(self, title: str) -> str:
        sheet = next(x for x in self._tree(self._book).iterfind(".//{*}sheet") if x.get("name") == title)
        link = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
        return self._links(self._book)[link][1]


def _column(letters: bytes) -> int:
    """From 0, for A."""
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters.upper()[:8], 0) - 1


def _add_unplaced(survey: Survey, xml: bytes) -> None:
    """A cell with no address follows the one before, and so does such a row."""
    rows = xml.split(b"<row")
    survey.columns = max(survey.columns, *(row.count(b"<c") for row in rows))
    if not _LINE.search(xml):
        survey.lines += len(rows)


def _cells_with(
    pattern: re.Pattern[bytes], xml: bytes
) -> Iterator[tuple[tuple[int, int], bytes, re.Match[bytes]]]:
    """The line and column of each cell in which `pattern` is found, with its opening tag and the match."""
    searched = 0
    for found in pattern.finditer(xml):
        start = xml.rfind(b"<c ", searched, found.start() + len(b"<c "))
        searched = found.end()
        tag = xml[start : xml.find(b">", start)] if start >= 0 else b""
        if address := _ADDRESS.search(tag):
            yield (int(address[2]), _column(address[1])), tag, found

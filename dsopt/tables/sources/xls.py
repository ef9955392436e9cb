"""The survey of an XLS workbook: a compound file ([MS-CFB]) that holds a stream of records ([MS-XLS]).

The format has no checksum, and calamine believes the sizes that it states. Each that it sets room aside for is
checked here, and a wrong one is a ValueError.
"""

import struct
from itertools import pairwise

import numpy as np

from dsopt.arguments import Ints
from dsopt.tables.sources.survey import Survey, require_room, require_unpacks

_END_OF_CHAIN = 0xFFFFFFFE
_LAST_SECTOR = 0xFFFFFFF9
_SMALL_SECTOR = 64
_SMALL_STREAM = 4096
_ENTRY = 128

_EOF = 0x0A
_PASSWORD = 0x2F
_FONT = 0x31
_CONTINUE = 0x3C
_SHEET = 0x85
_STYLE = 0xE0
_STRINGS = 0xFC
_DIMENSIONS = 0x200
_ROW = 0x208
_FORMULA = 0x06
_NUMBER_RUN = 0xBD
_SHARED_TEXT = 0xFD
_FLAG_OR_ERROR = 0x205
_CELLS = (_FORMULA, _NUMBER_RUN, _SHARED_TEXT, _FLAG_OR_ERROR, 0xD6, 0x203, 0x204, 0x27E)
_MOST_LINES = 65536
_MOST_COLUMNS = 256


def survey_xls(data: bytes) -> list[Survey]:
    """Every sheet's survey, in order, since all are unpacked at once."""
    stream = _workbook_stream(data)
    steps = _steps(stream)
    shared = _Records(stream, steps, 0, len(stream))
    if len(shared.of(_PASSWORD)):
        raise ValueError("it is encrypted")
    starts = shared.number(shared.of(_SHEET), 0, 4).tolist()
    ends = dict(pairwise([*sorted(starts), len(stream)]))
    if len(ends) < len(starts):
        raise ValueError("two sheets are in one place")
    lengths = _string_lengths(shared)
    struck_styles = _struck_styles(shared)
    surveys: list[Survey] = []
    cells = 0
    text = 0
    for start in starts:
        sheet = _Records(stream, steps, start, ends[start])
        surveys.append(_survey(sheet, struck_styles))
        require_room(surveys[-1], cells)
        cells += surveys[-1].cells
        text += int(lengths[sheet.number(sheet.of(_SHARED_TEXT), 6, 4)].sum())
        require_unpacks(text, len(data))
    return surveys


def _numbers_at(stream: bytes, size: int) -> np.ndarray:
    """The unsigned number of `size` bytes that starts at each byte."""
    return np.ndarray(len(stream) - size + 1, f"<u{size}", stream, strides=(1,))


def _steps(stream: bytes) -> memoryview:
    """For each byte, how far it is to the next record if one starts there. From a part's last, it is beyond all."""
    pairs = _numbers_at(stream, 2).copy()
    steps = np.add(pairs[2:], 4, dtype=np.int32)
    steps[pairs[:-2] == _EOF] = len(stream) + 1
    return steps.data


class _Records:
    """The records from `start` to the end of their part. Each is known by where its content begins."""

    def __init__(self, stream: bytes, steps: memoryview, start: int, end: int) -> None:
        self.stream = stream
        places = []
        place = start
        while place < end:
            places.append(place)
            place += steps[place]
        if not places or steps[places.pop()] <= len(stream):
            raise ValueError("a sheet has no end")
        self.places = np.fromiter(places, np.int64, len(places)) + 4
        self.kinds = self.number(self.places, -4)

    def of(self, *kinds: int) -> Ints:
        return self.places[np.any([self.kinds == kind for kind in kinds], axis=0)]

    def number(self, places: Ints, offset: int | Ints, size: int = 2) -> Ints:
        """The unsigned number of `size` bytes at `offset` in each of these records."""
        return _numbers_at(self.stream, size)[places + offset].astype(np.int64)

    def content(self, place: int) -> bytes:
        return self.stream[place : place + int.from_bytes(self.stream[place - 2 : place], "little")]

    def cells(self, places: Ints) -> list[tuple[int, int]]:
        return list(zip((self.number(places, 0) + 1).tolist(), self.number(places, 2).tolist(), strict=True))


def _survey(sheet: _Records, struck_styles: Ints) -> Survey:
    for place in sheet.of(_DIMENSIONS).tolist():
        content = sheet.content(place)
        top, bottom, left, right = struct.unpack_from("<IIHH" if len(content) >= 14 else "<HHHH", content)
        if bottom and right and not (top < bottom <= _MOST_LINES + 1 and left < right <= _MOST_COLUMNS + 1):
            raise ValueError("a sheet states an impossible size")
    cells = sheet.of(*_CELLS)
    runs = sheet.of(_NUMBER_RUN)
    columns = np.concatenate([sheet.number(cells, 2), sheet.number(runs, sheet.number(runs, -2) - 2)])
    survey = Survey(int(sheet.number(cells, 0).max(initial=-1)) + 1, int(columns.max(initial=-1)) + 1)
    if survey.columns > _MOST_COLUMNS:
        raise ValueError("a cell lies beyond the last column")
    rows = sheet.of(_ROW)
    survey.looks.hidden.extend((sheet.number(rows[sheet.number(rows, 12) & 0x20 > 0], 0) + 1).tolist())
    survey.looks.struck.extend(sheet.cells(cells[np.isin(sheet.number(cells, 4), struck_styles)]))
    flags = sheet.of(_FLAG_OR_ERROR)
    formulas = sheet.of(_FORMULA)
    failed = (sheet.number(formulas, 12) == 0xFFFF) & (sheet.number(formulas, 6, 1) == 2)
    survey.looks.lost.extend(
        sheet.cells(np.concatenate([flags[sheet.number(flags, 7, 1) == 1], formulas[failed]]))
    )
    return survey


def _struck_styles(shared: _Records) -> Ints:
    fonts = np.flatnonzero(shared.number(shared.of(_FONT), 2) & 0x08)
    # There is no font 4.
    return np.flatnonzero(np.isin(shared.number(shared.of(_STYLE), 0), fonts + (fonts >= 4)))


def _string_lengths(shared: _Records) -> Ints:
    """The letters in each shared string. A string that runs on into the next record states its width again."""
    tables = np.flatnonzero(shared.kinds == _STRINGS)
    if len(tables) > 1:
        raise ValueError("it has two tables of texts")
    if not len(tables):
        return np.zeros(0, np.int64)
    count = int(np.argmax(np.append(shared.kinds[tables[0] + 1 :], 0) != _CONTINUE))
    parts = [shared.content(place) for place in shared.places[tables[0] :][: count + 1].tolist()]
    breaks = np.cumsum([len(part) for part in parts]).tolist()[::-1]
    table = b"".join(parts)
    lengths = []
    place = 8
    while place < len(table):
        letters, flags = struct.unpack_from("<HB", table, place)
        lengths.append(letters)
        place += 3
        extra = 0
        for flag, size, scale in ((0x08, 2, 4), (0x04, 4, 1)) if flags & 0x0C else ():
            if flags & flag:
                extra += scale * int.from_bytes(table[place : place + size], "little")
                place += size
        while breaks[-1] < place:
            breaks.pop()
        while place + (letters << (flags & 1)) > breaks[-1]:
            letters -= (breaks[-1] - place) >> (flags & 1)
            flags = table[breaks[-1]]
            place = breaks.pop() + 1
        place += (letters << (flags & 1)) + extra
    if struct.unpack_from("<I", table, 4)[0] > len(table):
        raise ValueError("it claims more texts than it has")
    return np.array(lengths, dtype=np.int64)


def _workbook_stream(data: bytes) -> bytes:
    (shift,) = struct.unpack_from("<H", data, 30)
    folders, tables, folder, _, _, small_table, small_tables, index, indexes = struct.unpack_from(
        "<9I", data, 40
    )
    size = 1 << shift
    sectors = [data[start : start + size] for start in range(size, len(data), size)]
    if shift not in (9, 12) or max(folders, tables, small_tables, indexes) > len(sectors):
        raise ValueError("its header is wrong")
    listed = _numbers(data[76:512])
    while index <= _LAST_SECTOR:
        *more, index = _numbers(sectors[index])
        listed += more
        if len(listed) > len(sectors) + size:
            raise ValueError("its index runs in a circle")
    following = _numbers(b"".join(sectors[sector] for sector in listed if sector <= _LAST_SECTOR))
    directory = _chain(sectors, following, folder)
    entries = [directory[start : start + _ENTRY] for start in range(0, len(directory), _ENTRY)]
    store = _stream(entries[0], shift, sectors, following) if small_tables else b""
    small_sectors = [store[start : start + _SMALL_SECTOR] for start in range(0, len(store), _SMALL_SECTOR)]
    small_following = _numbers(_chain(sectors, following, small_table)) if small_tables else []
    named = {entry[:64].decode("utf-16-le", "replace").partition("\0")[0]: entry for entry in entries[::-1]}
    entry = named.get("Workbook") or named.get("Book")
    if entry is None:
        raise ValueError("it holds no sheets")
    if struct.unpack_from("<I", entry, 120)[0] < _SMALL_STREAM:
        return _stream(entry, shift, small_sectors, small_following)
    return _stream(entry, shift, sectors, following)


def _numbers(data: bytes) -> list[int]:
    return np.frombuffer(data, "<u4").tolist()


def _chain(sectors: list[bytes], following: list[int], sector: int) -> bytes:
    parts: list[bytes] = []
    while sector != _END_OF_CHAIN:
        if sector >= min(len(sectors), len(following)) or len(parts) > len(sectors):
            raise ValueError("part of it is missing")
        parts.append(sectors[sector])
        sector = following[sector]
    return b"".join(parts)


def _stream(entry: bytes, shift: int, sectors: list[bytes], following: list[int]) -> bytes:
    first, size = struct.unpack_from("<II" if shift == 9 else "<IQ", entry, 116)
    data = _chain(sectors, following, first)
    if len(data) < size:
        raise ValueError("part of it is missing")
    return data[:size]

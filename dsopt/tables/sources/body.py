"""The rows under a table's headings, apart from totals, remarks, broken lines and other tables."""

import re
from array import array
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from operator import itemgetter

from dsopt.errors import InputError
from dsopt.tables.cells import Cell, as_text, as_value_text, is_value, name_key
from dsopt.tables.sources.headings import Header
from dsopt.tables.sources.survey import MAX_LINES

_MOST_LABELS = 100_000
_BATCH_ROWS = 200
_TOTAL = (
    r"(grand |sub-? ?|overall )?totals?|totale|totaal|totalt|totaux|total général|sum|summe|suma|somme|summa"
    r"|gesamt(summe|ergebnis)?|ergebnis|insgesamt|razem|celkem|итого|всего|合计|合計|总计|합계"
    r"|average|avg|mean|median|mittelwert|durchschnitt|moyenne"
)
# Whole labels only: "Total knee replacement" is a job.
_SUMMARY = re.compile(
    rf"({_TOTAL})( (of )?(all|durations?|time|minutes|mins?|hours|seconds|rows|cases))*( ?\(.*\)|:.*|\.)?",
    re.IGNORECASE,
)
_TOTAL_FIRST = re.compile(rf"({_TOTAL})\b:? ?((for|of) )?(?P<of>.*)", re.IGNORECASE)
_TOTAL_LAST = re.compile(rf"(?P<of>.{{1,200}}?)[ :-]+({_TOTAL}):?", re.IGNORECASE)
# These could be kinds of job, so they count only below a total.
_STATISTIC = re.compile(
    r"(count|n|min(imum)?|max(imum)?|sd|(std?\.?|standard) ?dev(iation)?)[.:]?", re.IGNORECASE
)
_FIGURE = re.compile(r"\d+(\.(\d\d?|\d{4,}))?")
_OUTCOME = re.compile(r"cancel|abandon|absent|postpone|pending|resched|left|\b(dna|no|not|tb[acd])\b|noshow")


class Body:
    """The columns at `places`, read in one pass. Rows are known by their lines.

    `others` has the `watched` columns by heading, which have no say in what counts as a row. With
    `every_row`, nothing is passed over.

    `not_data()` tells which of `lines` to leave out. `broken` gives the reason for each line with too many cells, and
    `shifted` for each whose spare cell is empty. `doubtful` are rows that only their figures can show to be
    totals, each with whether its label could be a job's, like "Total hip". `prints` has a hash of each whole row,
    where rows have starts, and so a repeated one would be a copy.
    """

    def __init__(
        self,
        header: Header,
        places: dict[str, int],
        watched: dict[str, int],
        *,
        roster: bool,
        every_row: bool,
    ) -> None:
        self.header = header
        self._roster = roster
        self._hashes = not roster and any(role.startswith("start") for role in places)
        self._watched = watched
        self.others: dict[str, list[Cell]] = {name: [] for name in watched}
        self.columns: dict[str, list[Cell]] = {role: [] for role in places}
        self.lines = array("q")
        self.prints = array("q")
        self.broken: dict[int, str] = {}
        self.shifted: dict[int, str] = {}
        self.doubtful: dict[int, bool] = {}
        self.reordered: list[int] = []
        self.other_tables: list[range] = []
        self._firsts: list[str] = []
        self._summaries: dict[int, bool] = {}  # Whether each is plainly a total.
        self._after_runs: list[int] = []
        self._remarks: set[int] = set()
        self._titles: set[int] = set()
        self._strangers: dict[int, tuple[int, list[str]]] = {}
        self._heading_lines: list[int] = []
        self._ordinary: set[str] = set()
        self._heading_keys = {name_key(text) for row in header.typed for text in row if text}
        self._last: Sequence[Cell] = header.names
        self._names = header.names
        self._places = places
        self._waiting: list[Sequence[Cell]] = []
        if every_row:
            for line, row in islice(header.grid.rows(), header.line, None):
                self.lines.append(line)
                self._waiting.append(row)
            self._file_away()
        elif places:
            self._read()
            self._find_other_tables()
            self._summaries |= {
                x: True for x in self._after_runs if self._sums_its_run(bisect_left(self.lines, x))
            }

    def _read(self) -> None:
        source = self.header.grid.rows()
        while batch := list(islice(source, _BATCH_ROWS)):
            lines, rows = zip(*batch, strict=True)
            if lines[-1] > MAX_LINES:
                raise InputError(
                    f"The file is too long: the limit is {MAX_LINES:,} lines. Export fewer rows."
                )
            if firsts := self._usual_firsts(lines, rows):
                self.lines.extend(lines)
                self._firsts += firsts
                self._waiting += rows
            else:
                for line, row in batch:
                    self._read_row(line, row)
            self._file_away()
        hinted = any(_TOTAL_FIRST.match(as_text(cell)) for cell in self._last)
        if self.lines and (hinted or _is_sparse(list(map(as_text, self._last)), self._names)):
            self.doubtful.setdefault(self.lines[-1], False)

    def _usual_firsts(self, lines: Sequence[int], rows: Sequence[Sequence[Cell]]) -> list[str] | None:
        """The first cells of a batch, if it follows the last row and has nothing that needs a closer look."""
        if not self.lines or self.lines[-1] in self._titles or lines[-1] != self.lines[-1] + len(lines):
            return None
        if set(map(len, rows)) != {len(self._names)}:
            return None
        firsts = list(map(itemgetter(0), rows))
        if set(map(type, firsts)) != {str}:
            firsts = list(map(as_text, firsts))
        return firsts if all(map(self._is_figure, set(firsts) - self._ordinary)) else None

    def _is_figure(self, first: str) -> bool:
        return first[:1].isdigit() and first[-1].isdigit() and first not in self._names

    def _read_row(self, line: int, row: Sequence[Cell]) -> None:
        first = next(filter(None, map(as_text, row)), "")
        follows = self.lines and line == self.lines[-1] + 1 and self.lines[-1] not in self._titles
        usual = (
            follows and len(row) == len(self._names) and (first in self._ordinary or self._is_figure(first))
        )
        if usual or (line > self.header.line and self._takes(line, row, first)):
            self.lines.append(line)
            self._firsts.append(first)
            self._waiting.append([*row, *[None] * (len(self._names) - len(row))])

    def _file_away(self) -> None:
        """Move the waiting rows into the columns, which is quicker for many at once."""
        for role, place in self._places.items():
            self.columns[role].extend(map(itemgetter(place), self._waiting))
        for name, cells in self.others.items():
            if name in self._watched:
                cells.extend(map(itemgetter(self._watched[name]), self._waiting))
            else:
                cells.extend([None] * len(self._waiting))
        try:
            self.prints.fromlist(list(map(hash, map(tuple, self._waiting))) if self._hashes else [])
        except TypeError:  # A DataFrame can hold lists.
            self.prints += self.lines[len(self.prints) :]
        self._last = self._waiting[-1] if self._waiting else self._last
        self._waiting.clear()

    def _takes(self, line: int, row: Sequence[Cell], first: str) -> bool:
        """Whether an unusual row joins the columns. It may still prove to be no data."""
        grid = self.header.grid
        width = len(self._names)
        # In a lone column, an empty cell is a missing value, and only an empty line is a blank row.
        if not first:
            return len(row) == width == 1 and grid.sheet is None
        before = self.lines[-1] if self.lines else self.header.line
        apart = line > before + 1 or before in self._titles
        like_heading = name_key(first) in self._heading_keys
        of_total = _TOTAL_FIRST.fullmatch(first) or (" " in first and _TOTAL_LAST.fullmatch(first))
        of_statistic = _STATISTIC.fullmatch(first)
        if not (like_heading or of_total or of_statistic or self._roster or first.startswith("# ")):
            if len(self._ordinary) < _MOST_LABELS:
                self._ordinary.add(first)
            if not apart and len(row) == width:
                return True
        texts = [as_text(cell) for cell in row]
        if (like_heading or apart) and self._are_headings(line, texts, apart):
            return False
        if self._roster and not re.search(r"\w", "".join(texts)):
            return False  # A ruled line.
        alone = width > 1 and sum(map(bool, texts)) == 1
        labelled = _SUMMARY.fullmatch(first) or (of_statistic and before in self._summaries)
        if labelled and not (self._roster and sum(text[:1].isalpha() for text in texts) > 1):
            self._summaries[line] = _is_sparse(texts, self._names) or first.lower().startswith("sub")
            self.doubtful[line] = False
        elif alone and (apart or first.startswith("# ")):
            self._titles.add(line)
            if " " in first:
                self._remarks.add(line)
        elif len(row) > width and grid.delimiter and (any(texts[width:]) or self._is_shifted(texts)):
            reasons = self.broken if any(texts[width:]) else self.shifted
            reasons[line] = f"has {len(row)} cells under {width} headings"
            return False
        elif of_total:
            self.doubtful[line] = True
            if self._firsts and of_total["of"] == self._firsts[-1] and not self._roster:
                self._after_runs.append(line)
        return True

    def _are_headings(self, line: int, texts: list[str], apart: bool) -> bool:
        """Whether the table's headings come again, perhaps in another order. Other headings are noted."""
        keys = [name_key(text) for text in texts]
        places = {
            role: keys.index(key)
            for role, place in self._places.items()
            if (key := name_key(self._names[place])) and keys.count(key) == 1
        }
        wordy = not any(map(is_value, texts))
        if texts in self.header.typed and self._names == self.header.names:
            self._heading_lines.append(line)
            return True
        known = len(self._heading_keys.intersection(keys))
        if wordy and len(places) == len(self._places) and (known > 1 or apart):
            self._heading_lines.append(line)
            if places != self._places:
                self.reordered.append(line)
            self._file_away()
            self._names = texts
            self._places = places
            self._watched = {x: keys.index(name_key(x)) for x in self.others if name_key(x) in keys}
            return True
        words = [
            as_value_text(texts[place])
            for place in self._places.values()
            if place < len(texts) and self._usually_a_value(place)
        ]
        fresh = apart and any(words) and sum(map(bool, texts)) > 1 and not _OUTCOME.search(" ".join(words))
        if wordy and self.lines and (known > 1 or (fresh and not self._roster)):
            first_line = self.lines[-1] if self.lines[-1] in self._titles else line
            self._strangers[line] = first_line, [] if known > 1 else words
        return False

    def _usually_a_value(self, place: int) -> bool:
        rows = self.header.below[: max(len(self.lines), 1)]
        return 2 * sum(is_value(row[place]) for row in rows if place < len(row)) > len(rows)

    def _is_shifted(self, texts: list[str]) -> bool:
        """Whether a row with spare empty cells was split in a cell, and does not just end in a delimiter."""
        width = len(self._names)
        whole = [row for row in self.header.below if len(row) == width]
        if not texts[width - 1] or 2 * len(whole) < len(self.header.below):
            return False
        if is_value(texts[width - 1]) and not any(is_value(row[-1]) for row in whole):
            return True
        return any(
            as_value_text(text) and not is_value(text) and all(is_value(row[place]) for row in whole)
            for place, text in enumerate(texts[: width - 1])
        )

    def _find_other_tables(self) -> None:
        """Words where values belong head another table, unless they recur or the same labels go on below."""
        recurring = Counter(tuple(words) for _, words in self._strangers.values())
        for line, (first_line, words) in self._strangers.items():
            if self.other_tables and line in self.other_tables[-1]:
                continue
            stop = next((later for later in self._heading_lines if later > line), MAX_LINES + 1)
            top, below, end = (bisect_left(self.lines, x) for x in (first_line, line + 1, stop))
            if words and (recurring[tuple(words)] > 1 or self._goes_on(top, below, end, line)):
                continue
            self.other_tables.append(range(first_line, stop))
        for reasons in (self.broken, self.shifted):
            for line in [line for line in reasons if any(line in lines for lines in self.other_tables)]:
                del reasons[line]

    def _goes_on(self, top: int, below: int, end: int, line: int) -> bool:
        """Whether the row on `line` is one more of the table above, to judge by its first cell."""
        if self.lines[below - 1] != line:
            return False
        label = self._firsts[below - 1]
        above = set(self._firsts[:top])
        if below == end or label in above:
            return True
        if name_key(label) in self._heading_keys or 2 * len(above) <= top:
            return False
        # Names and numbers never recur, but they look alike.
        return set(map(_look, self._firsts[below - 1 : end][:5])) <= set(map(_look, above))

    def not_data(self) -> tuple[list[int], list[int]]:
        """The places in `lines` of the rows of other tables, and of the totals and remarks."""
        others = [
            row
            for lines in self.other_tables
            for row in range(bisect_left(self.lines, lines.start), bisect_right(self.lines, lines.stop - 1))
        ]
        apart = set(others)
        end = len(self.lines)
        closing = self._summaries.keys() | self._remarks
        while end and (end - 1 in apart or self.lines[end - 1] in closing):
            end -= 1
        rows = {bisect_left(self.lines, line): plain for line, plain in self._summaries.items()}
        rows = {row: plain for row, plain in rows.items() if row not in apart}
        # A full row labelled "Total" is a kind of job if it stands amid the data, or is too small for a sum.
        is_a_kind = any(not plain and (row < end or self._too_small(row, end)) for row, plain in rows.items())
        totals = [row for row, plain in rows.items() if plain or (row >= end and not is_a_kind)]
        remarks = [bisect_left(self.lines, line) for line in self._remarks]
        return others, sorted([*totals, *(row for row in remarks if row >= end and row not in apart)])

    def _figures(self, row: int, first: int, stop: int) -> Iterator[tuple[float, list[float]]]:
        """Each plain number in a row, with those in its column from row `first` to `stop`."""
        for cells in self.columns.values():
            own, *above = (as_text(cell) for cell in (cells[row], *cells[first:stop]))
            if _FIGURE.fullmatch(own):
                yield float(own), [float(text) for text in above if _FIGURE.fullmatch(text)]

    def _too_small(self, row: int, end: int) -> bool:
        figures = self._figures(row, 0, min(end, 100))
        return self._firsts[row].lower() == "total" and any(own < max(x, default=0) for own, x in figures)

    def _sums_its_run(self, row: int) -> bool:
        """Whether "Dr A Total" is the sum or the mean of Dr A's rows above it. "Knee total" may be a job."""
        first = row - 1
        while first and self._firsts[first - 1] == self._firsts[row - 1]:
            first -= 1
        is_mean = re.search(
            "average|avg|mean", self._firsts[row].lower().replace(self._firsts[first].lower(), "")
        )
        return any(
            above and abs(own - sum(above) / (len(above) if is_mean else 1)) <= (0.5 if is_mean else 0.05)
            for own, above in self._figures(row, first, row)
        )


def _look(label: str) -> str:
    return re.sub(r"\d+", "0", re.sub("[a-z]+", "a", re.sub("[A-Z]+", "A", label)))


def _is_sparse(texts: list[str], names: list[str]) -> bool:
    """Whether a row has little but a label and figures: at most two cells, or half of the columns."""
    filled = sum(map(bool, texts))
    columns = sum(map(bool, names))
    return filled < columns and filled <= max(2, columns / 2)

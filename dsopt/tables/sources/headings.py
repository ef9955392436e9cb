"""Find a table's headings among title rows, and the column that a heading names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest

from dsopt.arguments import suggestion
from dsopt.errors import Finding, InputError, Remedy
from dsopt.tables.cells import UNITS, as_text, is_value, listed, name_key, quoted
from dsopt.tables.options import refused
from dsopt.tables.sources.grid import ONE_COLUMN, Grid

_HEAD_ROWS = 100
_MOST_BLANK_ROWS = 1_100_000
_OTHER_UNITS = re.compile(r"[(\[].*[)\]]|[-–—%#]|[dhmsy]+([-:./ ][dhmsy]+)+|text|date|years?|yrs|kg|cm")
_LONE_NUMBER = re.compile(r"[-+]?[\d.:' ]+,\d[^,]*|[-+]?\d{1,3}(,\d{3})+(\.\d*)?")

_Head = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Header:
    """A grid's likeliest headings, which end on `line`. Of two grids, the one with the greater `merit` is read.

    `typed` holds their rows as typed: there may be two rows of headings, and a row of `units`. `below` are the
    first rows of data. A table that is `headless` has its columns numbered from 0.
    """

    grid: Grid
    line: int
    names: list[str]
    typed: list[list[str]]
    below: list[list[str]]
    units: Sequence[str] = ()
    headless: bool = False
    found: tuple[int, int] = (0, 0)
    merit: tuple[float, ...] = ()

    def spellings(self) -> list[list[str]]:
        """The full names, and then their parts if they span two rows."""
        parts = self.typed[: len(self.typed) - bool(self.units)]
        return [self.names, *(parts[::-1] if len(parts) > 1 else [])]

    def matching(self, pattern: re.Pattern[str]) -> list[int]:
        for names in self.spellings():
            if places := [place for place, name in enumerate(names) if pattern.fullmatch(name_key(name))]:
                return places
        return []

    def place(self, role: str, name: object) -> int:
        """The column with this heading: as typed, else ignoring case and spacing, else at this position."""
        for names in self.spellings():
            for form in (as_text, name_key):
                places = [place for place, text in enumerate(names) if text and form(text) == form(name)]
                if len(places) == 1:
                    return places[0]
                if places:
                    full = [quoted(self.names[place]) for place in places]
                    advice = f"Choose among {listed(full)}." if len(set(full)) > 1 else "Rename all but one."
                    raise refused(
                        role,
                        name,
                        f", but {len(places)} columns have that heading on line {self.line}. {advice}",
                    )
        if isinstance(name, int) and 0 <= name < len(self.names):
            return name
        where = "the file" if self.grid.sheet is None else f"sheet {self.grid.sheet!r}"
        problem = f", but {where} has no such column. {self.described()}"
        problem += suggestion(name, [text for text in self.names if text])
        raise InputError(Finding("no_such_column", problem, self.hints(), argument=role, given=repr(name)))

    def column(self, place: int) -> list[str]:
        return [row[place] if place < len(row) else "" for row in self.below]

    def fuller_neighbour(self, place: int) -> int | None:
        """A column with no heading that has values in most rows, beside one that is mostly empty."""
        if 2 * sum(map(bool, self.column(place))) >= len(self.below):
            return None
        unheaded = [x for x in (place + 1, place - 1) if x >= 0 and not any(self.names[x:][:1])]
        return next((x for x in unheaded if 2 * sum(map(is_value, self.column(x))) > len(self.below)), None)

    def hints(self) -> tuple[Remedy, ...]:
        """What to try if a column seems to be missing."""
        lone = self.grid.delimiter is not None and len(self.names) == 1
        if lone and all(" " in row[0] for row in [*self.typed, *self.below[:5]]):
            return (Remedy("delimiter", (" ",), purpose="if spaces split its columns"),)
        return ()

    def described(self) -> str:
        if self.headless:
            cells = [f"{place} ({quoted(text)})" for place, text in enumerate(self.below[0]) if text]
            return f"It has no headings, so its columns go by their positions: {listed(cells, 30)}."
        return f"Its columns are {listed([quoted(text) for text in self.names if text], 30)}."


def best_header(grids: list[Grid], keys: set[str], patterns: list[re.Pattern[str]]) -> Header:
    """`keys` are the headings that the user named, and `patterns` match the usual ones."""
    headers = []
    failures = []
    for grid in grids:
        try:
            headers.append(_header(grid, keys, patterns))
        except InputError as error:
            if grid.sheet is not None:
                raise
            failures.append(error)  # Quotes can look broken under the wrong delimiter.
    found = [header for header in headers if header is not None]
    best = max(found, key=lambda header: header.merit, default=None)
    if failures and (best is None or best.found[0] < len(keys) or not any(best.found)):
        raise failures[0]
    if best is None:
        raise InputError("The file is empty; it must have a row of headings and at least one row below.")
    rivals = [repr(header.grid.sheet) for header in found if header.found == best.found]
    if best.grid.sheet is not None and len(rivals) > 1 and best.found[0] == len(keys):
        problem = f"The sheets {listed(rivals)} could each hold the table."
        by_hand = "Save the one that you mean in a file of its own."
        raise InputError(
            Finding("rival_sheets", problem, Remedy("sheet", purpose="to choose"), otherwise=by_hand)
        )
    return best


def _header(grid: Grid, keys: set[str], patterns: list[re.Pattern[str]]) -> Header | None:
    texts = ((line, [as_text(cell) for cell in row]) for line, row in islice(grid.rows(), _MOST_BLANK_ROWS))
    head = list(islice(((line, row) for line, row in texts if any(row)), _HEAD_ROWS))
    if not head:
        return None
    # A position such as 2 must not make a heading of a row of data that holds a 2.
    positions = {key for key in keys if key.isdecimal() and int(key[:9]) < max(len(row) for _, row in head)}
    place = _likeliest_row(head, keys - positions, patterns)
    if figures := {key for key in keys - positions if key.isdecimal()}:
        # Nor must any other number, if a row above has the usual headings.
        above = _likeliest_row(head, keys - positions - figures, patterns)
        usual = sum(any(x.fullmatch(name_key(text)) for x in patterns) for text in head[above][1])
        place = above if above < place and usual > 1 else place
    line, names = head[place]
    header = Header(grid, line, names, [names], [row for _, row in head[place + 1 :]])
    if not grid.headed and not keys.intersection(map(name_key, names)) - positions and _is_data(head, place):
        numbers = [str(column) if text else "" for column, text in enumerate(names)]
        header = Header(grid, line - 1, numbers, [], [names, *header.below], headless=True)
    else:
        header = _with_units(_on_two_rows(header, head, place, keys), head)

    spelt = [name_key(text) for names in header.spellings() for text in names if text]
    asked = len(keys.intersection(spelt))
    wordy = not any(map(is_value, names))
    familiar = sum(any(map(pattern.fullmatch, spelt)) for pattern in patterns) if wordy else 0
    size = len(header.names)
    fits = [len(row) >= size and not any(row[size:]) for row in header.below[header.headless :]]
    fitting = sum(fits) / len(fits) if fits else 0.6
    width = sum(map(bool, header.names))
    # Decimal commas in a lone column look like two columns, but no heading does.
    lone = grid.delimiter == "," and not asked and _LONE_NUMBER.fullmatch(",".join(names))
    split = width > 1 and not lone
    whole = grid.delimiter == ONE_COLUMN or size > 1
    merits = (asked, familiar, split and fitting > 0.5, fitting, split or width == 1, width, whole)
    return replace(header, found=(asked, familiar), merit=merits)


def _likeliest_row(head: _Head, keys: set[str], patterns: list[re.Pattern[str]]) -> int:
    has_values = [any(map(is_value, row)) for _, row in head]

    def merit(place: int) -> tuple[int, ...]:
        row = [name_key(text) for text in head[place][1] if text]
        wordy = not has_values[place] and not _holds_units(head, place)
        familiar = sum(any(map(pattern.fullmatch, row)) for pattern in patterns) if wordy else 0
        # Words below the first values are a footer or a cell such as "cancelled", unless they are familiar.
        leads = wordy and any(has_values[place + 1 : place + 2])
        on_top = place == 0 or (wordy and sum(has_values[:place]) <= sum(has_values[place:]) / 2)
        return len(keys.intersection(row)), familiar, on_top, len(row) * wordy, leads, -place

    return max(range(len(head)), key=merit)


def _is_data(head: _Head, place: int) -> bool:
    """Whether a row has values just where the next one has, and is not a run of numbers such as 0, 1, 2."""
    row = head[place][1]
    values = [text for text in row if is_value(text)]
    if sum(map(bool, row)) == 1:
        return bool(values)
    counts = all(text.isdecimal() and len(text) <= 4 for text in values) and len(values) > 1
    if not values or (counts and [int(text) - int(values[0]) for text in values] == list(range(len(values)))):
        return False
    return any(
        list(map(is_value, row)) == list(map(is_value, below)) for _, below in head[place + 1 : place + 3]
    )


def _on_two_rows(header: Header, head: _Head, place: int, keys: set[str]) -> Header:
    """Join headings such as Actual, which stands over Start and End, to those beneath."""
    asked = len(keys.intersection(map(name_key, header.names)))
    for top in (place, place - 1):
        if top < 0 or top + 2 >= len(head) or head[top + 1][0] != head[top][0] + 1:
            continue
        (upper_line, upper), (line, lower) = head[top : top + 2]
        if any(map(is_value, upper + lower)) or not any(map(is_value, head[top + 2][1])):
            continue
        names = []
        over = ""
        spreads = False
        for above, beneath in zip_longest(upper, lower, fillvalue=""):
            spreads |= bool(beneath and over and above in ("", over))
            over = above or (over if beneath else "")
            names.append(f"{over} {beneath}".strip())
        filled = [text for text in lower if text]
        merged = any(first == upper_line for first, _, _ in header.grid.looks().merged)
        is_title = bool(upper[0]) and not any(upper[1:])
        repeats = len(set(filled)) < len(filled)
        tells_apart = repeats and len(upper) == len(lower) and all(upper) and len(set(names)) == len(names)
        tells_apart = tells_apart and not _holds_units(head, top + 1)
        evident = tells_apart or (spreads and not is_title and (merged or repeats))
        if evident or len(keys.intersection(map(name_key, names))) > asked:
            return Header(header.grid, line, names, [upper, lower], [row for _, row in head[top + 2 :]])
    return header


def _with_units(header: Header, head: _Head) -> Header:
    place = len(head) - len(header.below)
    if not header.below or not _holds_units(head, place):
        return header
    line, units = head[place]
    return replace(header, line=line, typed=[*header.typed, units], units=units, below=header.below[1:])


def _holds_units(head: _Head, place: int) -> bool:
    """Whether a row between headings and values has nothing but units, such as (seconds) or hh:mm."""
    if not 0 < place < len(head) - 1 or any(map(is_value, head[place - 1][1] + head[place][1])):
        return False
    columns = list(zip_longest(*(row for _, row in head[place - 1 : place + 2]), fillvalue=""))
    texts = [(above, text.lower(), below) for above, text, below in columns if text]
    return any(is_value(below) and re.search("[a-z]", text) for _, text, below in texts) and all(
        above and (text.removeprefix("in ").rstrip(".") in UNITS or _OTHER_UNITS.fullmatch(text))
        for above, text, _ in texts
    )

"""Which of a file's columns are likely to belong in which menu, and which choices still fit a new file."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence

from dsopt.planning.planner import InputTable
from dsopt.tables.cells import name_key

# These tell rows apart, and say nothing about how long a job takes.
_NO_PREDICTOR = re.compile(r"(\w*name|id|no|number|ref|notes?|comments?|remarks?)")


def headings_in(choice: object) -> list[str]:
    """The headings in a menu's choice: one, a list, or the keys of a filter."""
    if choice is None:
        return []
    return [str(x) for x in choice] if isinstance(choice, list | tuple | Mapping) else [str(choice)]


def absent(wanted: Collection[str], headings: Collection[str]) -> list[str]:
    """Those of `wanted` that are not among `headings`, as a reader compares them."""
    present = set(map(name_key, headings))
    return [heading for heading in wanted if name_key(heading) not in present]


def likely_columns(
    table: InputTable, headings: Sequence[str], taken: Collection[str]
) -> dict[str, list[str]]:
    """For each menu that has any, the headings that look meant for it and are not `taken` by another."""
    free = absent(headings, taken)
    found = {
        menu: [heading for heading in free if re.fullmatch(pattern, name_key(heading))]
        for menu, pattern in table.patterns.items()
    }
    return {menu: matches for menu, matches in found.items() if matches}


def known_beforehand(
    headings: Sequence[str], listed: Collection[str], taken: Collection[str], varies: Callable[[str], bool]
) -> list[str]:
    """The history's columns that the list of jobs to come has too, and that could therefore predict a duration."""
    shared = absent(headings, [*taken, *absent(headings, listed)])
    return [x for x in shared if not _NO_PREDICTOR.fullmatch(name_key(x)) and varies(x)]

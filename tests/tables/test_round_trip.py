"""Every declared table, written in every form that we accept, is read back as it was."""

import datetime
import importlib
import io
import pkgutil
import random
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import dsopt.planning
from dsopt import read_table
from dsopt.history.durations.settings import DURATIONS
from dsopt.tables import Column, Kind, Layout, read_columns
from tests.history.files import delimited, old_workbook, open_document, workbook

ROWS = 8
LABELS = ["सुनील", "सोनल", "1.1", "11", "ASA+", "ASA-", "Zoë's", 'a "b"', "x, y; z", "007", "李伟"]
DAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]


class Style(NamedTuple):
    """What holds for a whole table. `typed` cells are dates and times, and not text."""

    dayfirst: bool
    decimal: str
    typed: bool


def declared_layouts():
    modules = pkgutil.walk_packages(dsopt.planning.__path__, "dsopt.planning.")
    values = (value for module in modules for value in vars(importlib.import_module(module.name)).values())
    every_kind = Layout("any", "a table", tuple(Column(kind.name.lower(), kind) for kind in Kind))
    return list(dict.fromkeys([every_kind, DURATIONS, *(x for x in values if isinstance(x, Layout))]))


def whole(rng, column, least, most):
    return rng.randint(int(max(least, column.least)), int(min(most, column.most)))


def clock_forms(minute, style):
    time = datetime.time(*divmod(minute, 60))
    forms = [f"{time:%H:%M}", f"{time:%I:%M %p}", f"{time.hour}h{time:%M}", f"{time:%H:%M:%S}"]
    return [*forms, time] if style.typed else forms


def date_forms(date, style):
    order = "%d{0}%m{0}%Y" if style.dayfirst else "%m{0}%d{0}%Y"
    forms = ["%Y-%m-%d", order.format("/"), order.format("."), "%d %b %Y", "%a, %B %d, %Y"]
    return [date.strftime(form) for form in forms]


def some_date(rng):
    return datetime.date(2024, 1, 1) + datetime.timedelta(rng.randrange(700))


def label(rng, column, style):
    text = rng.choice(LABELS)
    return text, [text, f" {text}\xa0"]


def number(rng, column, style):
    value = whole(rng, column, 1, 9000) - 0.25
    marks = str.maketrans(".,", ",.") if style.decimal == "," else {}
    return value, [value, f"{value:,.2f}".translate(marks), f"€ {value:.2f}".translate(marks)]


def count(rng, column, style):
    value = whole(rng, column, 1, 40)
    return value, [value, f"{value}{style.decimal}0"]


def share(rng, column, style):
    percent = rng.randint(1, 99)
    return percent / 100, [percent / 100, f"{percent}%", f"0{style.decimal}{percent:02d}"]


def rank(rng, column, style):
    level = rng.randint(1, 4)
    words = ["urgent", "Soon", "ROUTINE", "low"]
    return level, [level, f"P{level}", "ABCD"[level - 1], words[level - 1]]


def yes_or_no(rng, column, style):
    answer = rng.randint(0, 1)
    return answer, [answer, ("No", "Yes")[answer], ("FALSE", "TRUE")[answer], ("nein", "ja")[answer]]


def duration(rng, column, style):
    minutes = whole(rng, column, 15, 170)
    hours, rest = divmod(minutes, 60)
    forms = [minutes, f"{minutes} min", f"{hours}h {rest}m", f"{hours}:{rest:02d}", f"PT{minutes}M"]
    return minutes, [*forms, datetime.timedelta(minutes=minutes)] if style.typed else forms


def time_of_day(rng, column, style):
    minute = rng.randrange(60, 1440)
    return minute, clock_forms(minute, style)


def window(rng, column, style):
    ends = sorted(rng.sample(range(60, 1440), 2))
    first, last = (clock_forms(end, style) for end in ends)
    return ends, [f"{first[0]}-{last[0]}", f"{first[1]} to {last[1]}", f"between {first[2]} and {last[2]}"]


def time_or_minutes(rng, column, style):
    minute = rng.randrange(60, 1440)
    return (
        ([minute, np.nan], clock_forms(minute, style)) if rng.random() < 0.7 else ([np.nan, 45], ["45"] * 5)
    )


def date(rng, column, style):
    day = some_date(rng)
    forms = [*date_forms(day, style), (day - datetime.date(1899, 12, 30)).days]
    return day, [day] if style.typed else forms


def moment(rng, column, style):
    day, minute = some_date(rng), rng.randrange(60, 1440)
    forms = [f"{x} {y}" for x, y in zip(date_forms(day, style), clock_forms(minute, style)[:4], strict=False)]
    stored = datetime.datetime.combine(day, datetime.time(*divmod(minute, 60)))
    return (day, minute), [stored] if style.typed else forms


def weekdays(rng, column, style):
    first, last = sorted(rng.sample(range(7), 2))
    forms = [f"{DAYS[first][:3]}-{DAYS[last][:3]}", ", ".join(DAYS[first : last + 1])]
    return [first <= day <= last for day in range(7)], forms


# Each draws a value, and gives every way to write it.
WRITERS = {
    Kind.TEXT: label,
    Kind.LABEL: label,
    Kind.LABELS: label,
    Kind.NUMBER: number,
    Kind.COUNT: count,
    Kind.SHARE: share,
    Kind.RANK: rank,
    Kind.YES_NO: yes_or_no,
    Kind.DURATION: duration,
    Kind.TIME: time_of_day,
    Kind.WINDOW: window,
    Kind.TIME_OR_MINUTES: time_or_minutes,
    Kind.DATE: date,
    Kind.MOMENT: moment,
    Kind.WEEKDAYS: weekdays,
}


def as_text_file(delimiter, codec):
    def write(rows, style):
        cells = [[str(x).replace(".", style.decimal) if type(x) is float else x for x in row] for row in rows]
        return io.BytesIO(delimited([["Exported today"], [], *cells], delimiter).encode(codec))

    return write


def as_frame(rows, style):
    return pd.DataFrame([[None if cell == "" else cell for cell in row] for row in rows[1:]], columns=rows[0])


# How a table is written, and whether its cells may be typed.
FILES = {
    "commas": (as_text_file(",", "utf-8"), False),
    "semicolons": (as_text_file(";", "utf-8-sig"), False),
    "tabs": (as_text_file("\t", "utf-16"), False),
    "bars": (as_text_file("|", "utf-8"), False),
    "xlsx": (lambda rows, style: workbook(data=[["Title"], [], *rows]), True),
    "xls": (lambda rows, style: old_workbook(rows), False),
    "ods": (lambda rows, style: open_document(rows), False),
    "parquet": (lambda rows, style: io.BytesIO(as_frame(rows, style).to_parquet()), False),
    "frame": (as_frame, True),
}


def random_column(rng, column, style):
    """The values, with None for an empty cell, and the cells in one form."""
    form = rng.randrange(60)
    drawn = [WRITERS[column.kind](rng, column, style) for _ in range(ROWS)]
    if not column.filled and column.kind is not Kind.TEXT:
        drawn[rng.randrange(1, ROWS)] = None, [""]
    return [value for value, _ in drawn], [forms[form % len(forms)] for _, forms in drawn]


def test_every_kind_can_be_written():
    assert set(WRITERS) == set(Kind)


@pytest.mark.parametrize("layout", declared_layouts(), ids=lambda layout: layout.noun)
def test_a_table_in_any_form_is_read_back(layout):
    rng = random.Random(layout.noun)
    for name, (write, may_be_typed) in [*FILES.items()] * (4 if layout.argument == "any" else 1):
        style = Style(rng.random() < 0.5, rng.choice(".,"), may_be_typed and rng.random() < 0.7)
        columns = rng.sample(layout.columns, len(layout.columns))
        values, cells = zip(*(random_column(rng, column, style) for column in columns), strict=True)
        headings = {column.name: f"Field {column.name}" for column in columns}
        rows = [
            ["Row", *headings.values()],
            *([f"r{n}", *row] for n, row in enumerate(zip(*cells, strict=True))),
        ]
        file = read_table(write(rows, style), dayfirst=style.dayfirst, clock="h:mm", **headings)
        reading = read_columns(file, layout)
        assert (len(reading), reading.faults, reading.doubts) == (ROWS, {}, []), (name, rows)
        for column, expected, typed in zip(columns, values, cells, strict=True):
            filled = [value is not None for value in expected]
            assert reading.filled[column.name].tolist() == filled, (name, typed)
            found = reading[column.name][filled]
            found = (found[["date", "minute"]] if column.kind is Kind.MOMENT else found).tolist()
            np.testing.assert_equal(found, [x for x in expected if x is not None], f"{name}: {typed}")

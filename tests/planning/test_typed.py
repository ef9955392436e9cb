"""What is typed into a form."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsopt import InputError
from dsopt.planning.catalogue import planners
from dsopt.planning.planner import Kind, Setting
from dsopt.planning.typed import as_typed, parsed

MORNING = {"opens": "08:00"}


def read(kind, text, values=MORNING, **more):
    after = "opens" if kind in (Kind.END, Kind.SPANS, Kind.TIMES_OR_HEADING) else ""
    return parsed(Setting("it", "It", kind, after=after, **more), text, values)


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        (Kind.SPANS, "10.00-10.15", ["10:00-10:15"]),
        (Kind.SPANS, "11-12; 1-2pm", ["11:00-12:00", "13:00-14:00"]),
        (Kind.END, "17:00", 540),
        (Kind.END, "5 pm", 540),
        (Kind.TIME, "0830", "08:30"),
        (Kind.SHARE, "85", 0.85),
        (Kind.SHARE, "0.5%", 0.005),
        (Kind.NUMBER, "2,5", 2.5),
        (Kind.NUMBER, "3,000", 3000),
        (Kind.NUMBER, " ", None),
        (Kind.COUNT_OR_NAMES, "4", 4),
        (Kind.COUNT_OR_NAMES, "North, South, West", ["North", "South", "West"]),
        (Kind.COUNT_OR_NAMES, "Hip, left; Knee", ["Hip, left", "Knee"]),
        (Kind.DATES, "18/04/2025, 21 April 2025", ["2025-04-18", "2025-04-21"]),
        (Kind.TIMES_OR_HEADING, "booked", "booked"),
        (Kind.TIMES_OR_HEADING, "8.00, 8:20", ["08:00", "08:20"]),
    ],
)
def test_what_is_plain_is_read_without_a_word(kind, text, value):
    assert read(kind, text) == (value, ())


@pytest.mark.parametrize(
    ("kind", "text", "value", "said"),
    [
        (Kind.END, "5:00", 540, "read as 17:00"),
        (Kind.END, "05:00", 21 * 60, "the next day"),
        (Kind.TIME, "1:30", "13:30", "read as 13:30"),
        (Kind.SPANS, "12-1", ["12:00-13:00"], "read as 12:00-13:00"),
        (Kind.SHARE, "0.85", 0.85, "read as 85%"),
    ],
)
def test_what_is_assumed_is_said(kind, text, value, said):
    found = read(kind, text)
    assert found.value == value
    assert said in found.said[0]


def test_a_night_shift_ends_in_the_morning():
    assert read(Kind.END, "5:00", {"opens": "21:00"}).value == 480


@pytest.mark.parametrize(
    ("kind", "text", "said"),
    [
        (Kind.DATE, "04/03/2025", "2025-03-04 or as 2025-04-03"),
        (Kind.DATE, "soon", "a date"),
        (Kind.END, "08:00", "later than 08:00"),
        (Kind.SPANS, "lunch", "a start and an end"),
        (Kind.SHARE, "120", "from 0 to 100"),
        (Kind.COUNT, "2.5", "a whole number"),
        (Kind.NUMBER, "-1", "at least 0"),
        (Kind.NUMBER, "nan", "a number"),
    ],
)
def test_what_cannot_be_read_is_refused_under_its_label(kind, text, said):
    with pytest.raises(InputError) as caught:
        read(kind, text)
    words = caught.value.finding.on_a_page({"it": "It"})
    assert words.startswith(f"“It” is “{text}”")
    assert said in words


@pytest.mark.parametrize("planner", planners(), ids=lambda planner: planner.file_name)
def test_every_default_comes_back_from_its_box(planner):
    values = {name: setting.default for name, setting in planner.settings.items()}
    for name, setting in planner.settings.items():
        if setting.kind is not Kind.NUMBER_EACH:
            assert parsed(setting, as_typed(setting, values[name], values), values) == (values[name], ())


@given(st.lists(st.text('ab7,;" ', min_size=1).map(str.strip).filter(bool), min_size=1))
def test_any_names_come_back_from_their_box(names):
    setting = Setting("it", "It", Kind.COUNT_OR_NAMES)
    assert parsed(setting, as_typed(setting, names, {}), {}).value == names


@given(st.sampled_from([kind for kind in Kind if kind not in (Kind.CHOICE, Kind.NUMBER_EACH)]), st.text())
def test_any_text_gives_a_value_or_a_message(kind, text):
    try:
        value = read(kind, text).value
    except InputError as error:
        assert error.finding.argument == "it"
    else:
        assert value is not None or not text.strip()

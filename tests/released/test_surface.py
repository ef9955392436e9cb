import json

import pytest

from tests.released.surface import RECORDS, arguments_of, breaks, surface

# Changed on purpose. From a joint cap, the notebook opened rooms that stood half empty. `plan_rooms` keeps its default.
DELIBERATE = "plan_your_rooms.ipynb: joint was True and is False"


@pytest.mark.parametrize("record", sorted(RECORDS.glob("*.json")), ids=lambda path: path.stem)
def test_nothing_released_has_gone_or_changed(record):
    """Mend the code, never the record: users' programs are written against it."""
    then = json.loads(record.read_text(encoding="utf-8"))
    assert [text for text in breaks(then, surface(then["names"])) if not text.endswith(DELIBERATE)] == []


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        (lambda a, b=1, *, c=2, d=3: None, []),
        (lambda a=0, b=1, c=2: None, []),
        (lambda a, b=1: None, ["argument c is gone"]),
        (lambda a, b=5, *, c=2: None, ["the default of b was 1 and is 5"]),
        (lambda a, *, b=1, c=2: None, ["argument b has moved"]),
        (lambda a, z=0, b=1, *, c=2: None, ["argument b has moved"]),
        (lambda a, b=1, *, c=2, d: None, ["the new argument d has no default"]),
    ],
)
def test_a_changed_signature_is_noticed(later, expected):
    then = {"arguments": arguments_of(lambda a, b=1, *, c=2: None)}
    assert list(breaks(then, {"arguments": arguments_of(later)})) == expected


def test_a_lost_name_method_or_parameter_is_noticed():
    then = {"solve": {}, "METHODS": {"holds": ["auto", "deo"]}, "day.ipynb": {"jobs": "12"}}
    now = {"METHODS": {"holds": ["auto", "new"]}, "day.ipynb": {"jobs": "15", "new": "1"}}
    assert list(breaks(then, now)) == [
        "solve is gone",
        "METHODS: 'deo' is gone",
        "day.ipynb: jobs was 12 and is 15",
    ]

"""The options that every reader takes for what a file leaves open, as settings of a form."""

from dsopt.planning.planner import Kind, Setting


def _menu(name: str, label: str, choices: dict[str, object]) -> Setting:
    return Setting(name, label, Kind.CHOICE, choices={"as the file shows": None} | choices, rare=True)


# A notebook takes unit="min" for no choice at all, so minutes that were chosen are spelt out.
_UNITS: dict[str, object] = {
    "minutes": "minutes",
    "seconds": "s",
    "hours": "h",
    "days": "d",
    "milliseconds": "ms",
}

OPTION_SETTINGS = {
    setting.name: setting
    for setting in (
        _menu("unit", "Plain numbers are", _UNITS),
        _menu("dayfirst", "The date 01/02 is", {"1 February": True, "January 2": False}),
        _menu("clock", "A length of 1:30 is", {"hours and minutes": "h:mm", "minutes and seconds": "m:ss"}),
        _menu("decimal", "Decimal mark", {"point": ".", "comma": ","}),
        _menu("delimiter", "Cells are split by", {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|"}),
        _menu("hidden", "Hidden rows are", {"left out": False, "read": True}),
        Setting("missing", "Codes for no value", Kind.NAMES, help="Such as 999, 00:00", rare=True),
        Setting("encoding", "Text encoding", Kind.TEXT, help="Such as cp1250", rare=True),
        Setting("timezone", "Time zone", Kind.TEXT, help="Such as Europe/Berlin", rare=True),
    )
}

"""A look at an upload before it is read: its sheets, its headings, its first rows and what a column holds."""

from collections.abc import Mapping
from contextlib import suppress

import pandas as pd

from dsopt.errors import InputError
from dsopt.tables import Layout, TableFile, column_values, peek, read_table, sheets_of
from dsopt.widgets.frame.files import Upload

# The options that decide which headings a file has.
FORM = ("sheet", "encoding", "delimiter")


class Look:
    """What cannot be seen is left empty. The reading then fails too, and says why."""

    def __init__(
        self, files: list[Upload], choices: Mapping[str, object], layout: Layout | None = None
    ) -> None:
        form = {name: choices[name] for name in FORM if name in choices}
        if isinstance(sheets := form.get("sheet"), list):
            form["sheet"] = sheets[0]
        self._files: list[TableFile] = []
        self._values: dict[str, list[str]] = {}
        self.sheets: list[str] = []
        self.rows = pd.DataFrame()
        with suppress(InputError):
            self._files = [read_table(file, **form) for file in files]
            if files:
                self.sheets = sheets_of(self._files[0])
                self.rows = peek(self._files[0], layout).rows
        self.headings: list[str] = list(self.rows.columns)

    def values(self, heading: str) -> list[str]:
        if heading not in self._values:
            found = []
            for file in self._files:
                with suppress(InputError):
                    found += column_values(file, heading)
            self._values[heading] = list(dict.fromkeys(found))
        return self._values[heading]

    def varies(self, heading: str) -> bool:
        return self.rows[heading].nunique() > 1 or len(self.values(heading)) > 1

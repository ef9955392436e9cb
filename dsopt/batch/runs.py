"""Read finished runs back."""

import os
import re
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING

from dsopt.batch.records import RUN_RECORD, Json, read_record
from dsopt.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Run:
    """A finished run. The fields other than `folder` are those of its run.json."""

    folder: Path
    notebook: str
    parameters: Json
    finished: str
    seconds: float
    seeds: Json = field(repr=False)
    versions: dict[str, str] = field(repr=False)
    solves: list[Json] = field(repr=False)
    warnings: list[str] = field(repr=False)
    files: dict[str, str] = field(repr=False)

    @property
    def tables(self) -> dict[str, Path]:
        """The CSV file of each table, by the name given to `show_table`."""
        return self._kept("tables", "csv")

    @property
    def figures(self) -> dict[str, Path]:
        """The PNG file of each figure, by the name given to `show_figure`."""
        return self._kept("figures", "png")

    def table(self, name: str, *, as_text: bool = False) -> "pd.DataFrame":
        """One of the tables. `as_text` leaves every entry as it was written, so "3.10" keeps its zero."""
        import pandas as pd

        from dsopt.export.tables import unguarded

        if name not in self.tables:
            raise InputError(f"name is {name!r}; the tables of {self.folder} are {list(self.tables)}.")
        reading = {"dtype": str} if as_text else {"na_values": [""]}
        try:
            frame = pd.read_csv(self.tables[name], keep_default_na=False, **reading)
        except pd.errors.EmptyDataError:
            return pd.DataFrame()
        return frame.map(unguarded).rename(columns=unguarded)

    def _kept(self, subfolder: str, suffix: str) -> dict[str, Path]:
        matches = (re.fullmatch(rf"{subfolder}/([^/]+)\.{suffix}", name) for name in self.files)
        return {match[1]: self.folder / match[0] for match in matches if match}


def read_run(folder: str | os.PathLike[str]) -> Run:
    """The finished run in a folder that `dsopt run` wrote."""
    path = Path(folder, RUN_RECORD)
    record = read_record(path)
    if record is None:
        raise InputError(
            f"folder is {str(folder)!r}, which is not a finished run: it has no valid {RUN_RECORD}."
        )
    names = [entry.name for entry in fields(Run) if entry.name != "folder"]
    if missing := [name for name in names if name not in record]:
        raise InputError(f"{path} is damaged: it lacks {', '.join(missing)}. Run the notebook again.")
    return Run(folder=Path(folder), **{name: record[name] for name in names})


def read_runs(out: str | os.PathLike[str]) -> list[Run]:
    """Every finished run in an `--out` folder, oldest first."""
    if not Path(out).is_dir():
        raise InputError(f"out is {str(out)!r}; it must be a folder that `dsopt run` wrote to.")
    records = [path for path in Path(out).glob(f"[!.]*/{RUN_RECORD}") if read_record(path)]
    return sorted((read_run(path.parent) for path in records), key=lambda run: (run.finished, run.folder))

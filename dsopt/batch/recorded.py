"""Tables from the long runs of the paper notebooks, which come with dsopt in data/recorded."""

from dsopt.batch.outputs import show_table, show_text
from dsopt.batch.shipped import shipped_folder
from dsopt.errors import InputError

FOLDER = shipped_folder() / "data" / "recorded"
# A row for each notebook, with its settings, machine and commit.
INDEX = FOLDER / "index.csv"
# Tables that a release offered under one run's name, and that now come from another run.
_MOVED = {("queueing", "table_2"): "queueing-races"}


def show_recorded(notebook: str, table: str) -> None:
    """Display a table from a paper notebook's long run, with that run's settings, machine and commit."""
    import pandas as pd

    notebook = _MOVED.get((notebook, table), notebook)
    known = sorted(path.stem for path in FOLDER.glob("*.*.csv"))
    if f"{notebook}.{table}" not in known:
        raise InputError(f"{notebook!r} has no recorded table {table!r}. There are: {', '.join(known)}.")
    run = pd.read_csv(INDEX, dtype=str, index_col="notebook").loc[notebook]
    show_text(
        f"Recorded, not computed now: a run with {run['settings']}, on {run['machine']}, "
        f"at commit {run['commit']}."
    )
    rows = pd.read_csv(FOLDER / f"{notebook}.{table}.csv", keep_default_na=False, na_values=[""])
    show_table(f"recorded_{table}", rows)

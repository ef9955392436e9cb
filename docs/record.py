"""`python -m docs.record` keeps the small tables of the runs in runs/paper under data/recorded."""

import subprocess

import pandas as pd

from docs.generate import ROOT, processor
from dsopt.batch import Run, read_runs
from dsopt.batch.recorded import FOLDER, INDEX

# What is kept beside each notebook's verdicts and misprints.
TABLES = {
    "advance_scheduling": ["table_2"],
    "allocation_scheduling": ["table_1"],
    "multiserver": ["runs", "speed_against_auto", *(f"table_{number}" for number in range(1, 9))],
    "partial_correlation": ["timing", "speed_up"],
    "queueing": ["optima", "times", "speedup_of_auto"],
    "queueing-races": ["table_2"],
    "robust_allocation": ["times", "speedup_of_auto"],
}
# These say where files are, and change no result.
_PLACES = ("study_folder", "saved_results")


def _long_runs() -> dict[str, Run]:
    """The latest run of each notebook with the paper's profile. The queueing races are recorded apart from the rest."""
    runs = {}
    for run in read_runs(ROOT / "runs" / "paper"):
        if run.parameters.get("profile") == "paper":
            runs[run.notebook] = run
        elif run.parameters.get("race_profile") == "paper":
            runs[f"{run.notebook}-races"] = run
    return runs


def main() -> None:
    commit = subprocess.check_output(["git", "rev-parse", "--short=7", "HEAD"], cwd=ROOT, text=True).strip()
    FOLDER.mkdir(exist_ok=True)
    index = pd.read_csv(INDEX, dtype=str, index_col="notebook").to_dict("index") if INDEX.exists() else {}
    for notebook, run in _long_runs().items():
        if index.get(notebook, {}).get("finished") == run.finished:
            continue
        settings = [
            f"{name}={value}"
            for name, value in run.parameters.items()
            if value is not None and name not in _PLACES
        ]
        index[notebook] = {
            "settings": ", ".join(settings),
            "machine": processor(),
            "commit": commit,
            "finished": run.finished,
        }
        races = notebook != run.notebook
        misprints = ["misprints"] if "misprints" in run.tables and not races else []
        for name in ["replication", *misprints, *TABLES.get(notebook, [])]:
            source = "race_verdicts" if races and name == "replication" else name
            rows = run.table(source, as_text=name in ("replication", "misprints"))
            rows.to_csv(
                FOLDER / f"{notebook}.{name}.csv", index=False, float_format="%.6g", lineterminator="\n"
            )
    listed = pd.DataFrame.from_dict(index, orient="index").sort_index()
    listed.to_csv(INDEX, index_label="notebook", lineterminator="\n")


if __name__ == "__main__":
    main()

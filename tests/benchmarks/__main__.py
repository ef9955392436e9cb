"""Run the benchmarks: all, a module's (`mdp`) or one (`mdp.decision`). A missed target fails the run."""

import csv
import importlib
import subprocess
import sys
from pathlib import Path

OUT = Path("runs/bench")


def benchmarks(wanted):
    for path in sorted(Path(__file__).parent.glob("bench_*.py")):
        family = path.stem.removeprefix("bench_")
        if wanted and family not in {name.split(".")[0] for name in wanted}:
            continue
        module = importlib.import_module(f"tests.benchmarks.{path.stem}")
        for name, function in list(vars(module).items()):
            label = f"{family}.{name.removeprefix('bench_')}"
            if name.startswith("bench_") and (not wanted or family in wanted or label in wanted):
                yield label, function


def main(wanted):
    OUT.mkdir(parents=True, exist_ok=True)
    commit = subprocess.check_output(["git", "rev-parse", "--short=7", "HEAD"], text=True).strip()
    verdicts = []
    for label, function in benchmarks(wanted):
        print(f"\n{label}", flush=True)
        table = [["what", "value", "unit", "target", "verdict", "note", "commit"]]
        for row in function():
            table.append([row.what, f"{row.value:.6g}", row.unit, row.target, row.verdict, row.note, commit])
            remarks = f"{row.target} {row.verdict} {row.note}".strip()
            print(f"  {row.what:<72} {row.value:>10.4g} {row.unit:<4} {remarks}", flush=True)
            verdicts.append(row.verdict)
        # Written last, so that an interrupted benchmark cannot put half a table on the page.
        with (OUT / f"{label}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(table)
    if not verdicts:
        return f"No benchmark is called {' or '.join(wanted)}."
    print(f"\n{verdicts.count('met')} targets met, {verdicts.count('MISSED')} missed")
    return int("MISSED" in verdicts)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

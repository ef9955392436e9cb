"""What `compare_methods` returns: a row per run, and the tables that a paper needs."""

import math
import os
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd

from dsopt.arguments import Floats, as_choice, as_number
from dsopt.comparison.audit import audit
from dsopt.comparison.latex import latex_of, latex_of_summary
from dsopt.comparison.record import Record
from dsopt.errors import InputError
from dsopt.estimate import estimate_mean
from dsopt.export import write_csv
from dsopt.files import write_whole
from dsopt.result import Result, relative_gap

# A run's problem, method and seed.
Key = tuple[Hashable, Hashable, int]
_KEY = ["problem", "method", "seed"]
_FACTS = ["valid", "status", "objective", "bound", "seconds", "message", "timed_out"]
_FAILED = ("invalid", "error", "refused", "interrupted")
_FEWEST_PAIRS = 5


class Study:
    """The runs of a comparison.

    `table` has a row per run: `problem`, `method`, `seed`, `valid`, `status`, `objective` (from `check`), `bound`,
    `seconds`, `message`, `timed_out`, `flagged` (it made a false claim) and `gap_to_best` (the relative distance
    from the best valid objective that any run found for the problem).

    `results[problem, method, seed]` is the result or decision that a run returned, or None if it had none that
    `dsopt.save` can hold. `outputs[problem, method, seed]` is the end of what it printed, with any traceback.
    """

    def __init__(
        self, records: dict[Key, Record], signs: dict[Hashable, float], time_limit: float | None, gap: float
    ) -> None:
        self.time_limit = time_limit
        self.gap = gap
        self._signs = signs
        self.results = {key: record.answer for key, record in records.items()}
        self.outputs = {key: record.output for key, record in records.items()}
        self._best: dict[Hashable, float | None] = {}
        keys: dict[Hashable, list[Key]] = {problem: [] for problem in signs}
        for key in records:
            keys[key[0]].append(key)
        rows = []
        for problem, sign in signs.items():
            runs = audit([(key[1], records[key]) for key in keys[problem]], sign)
            found = [run.objective for run, _ in runs if run.objective is not None]
            best = self._best[problem] = (min if sign > 0 else max)(found, default=None)
            for key, (run, flagged) in zip(keys[problem], runs, strict=True):
                rows.append(
                    [*key, *(getattr(run, name) for name in _FACTS), flagged, _gap(run.objective, best)]
                )
        table = pd.DataFrame(rows, columns=[*_KEY, *_FACTS, "flagged", "gap_to_best"])
        self.table = table.astype(dict.fromkeys(("objective", "bound", "seconds", "gap_to_best"), float))

    def summary(self) -> pd.DataFrame:
        """A row per method. A mean is given only if every run has the figure: a time-out is never averaged away.

        The counts are of runs: `valid`, `proven` (optimal or infeasible), `best` (within the gap of the best
        found), `timed_out`, `failed` (invalid, error, refused or interrupted) and `flagged`. In `median_seconds`,
        a run that timed out or failed counts as endless. `total_seconds` is the time actually spent.
        """
        rows = {}
        for method, runs in self.table.groupby("method", sort=False):
            failed = runs["status"].isin(_FAILED)
            seconds = runs["seconds"].mask(failed | runs["timed_out"], math.inf)
            solvable = runs["problem"].map(self._best).notna()
            rows[method] = {
                "runs": len(runs),
                "valid": runs["valid"].sum(),
                "proven": runs["status"].isin(("optimal", "infeasible")).sum(),
                "best": (runs["gap_to_best"] <= self.gap).sum(),
                "timed_out": runs["timed_out"].sum(),
                "failed": failed.sum(),
                "flagged": runs["flagged"].sum(),
                "mean_gap_to_best": runs["gap_to_best"][solvable].mean(skipna=False),
                "mean_seconds": seconds.replace(math.inf, math.nan).mean(skipna=False),
                "median_seconds": seconds.median(),
                "total_seconds": runs["seconds"].sum(),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")

    def paired(self, baseline: Hashable = None, *, measure: str = "objective") -> pd.DataFrame:
        """Each method against `baseline` (the first by default) on the same problems, with a 95% interval.

        For "objective", "gap_to_best" and "seconds", `mean` is the method's figure less the baseline's. For
        "speedup" it is the geometric mean of the baseline's time over the method's. Seeds are averaged within a
        problem first; with one problem, the seeds are the pairs. `left_out` counts the pairs in which either side
        has no figure. A run that timed out enters with the time that it had used, which is too little, and the
        `verdict` is given only if more time could not overturn it.
        """
        as_choice("measure", measure, ("objective", "gap_to_best", "seconds", "speedup"))
        timed = measure in ("seconds", "speedup")
        table = self.table
        methods = table["method"].unique().tolist()
        baseline = methods[0] if baseline is None else baseline
        if baseline not in methods:
            raise InputError(f"baseline is {baseline!r}; it must be one of {', '.join(map(repr, methods))}.")
        signs = set(self._signs.values())
        if measure == "objective" and len(signs) > 1:
            raise InputError("These problems mix costs and profits. Use measure='gap_to_best'.")
        figures = table["seconds"].mask(table["status"].isin(_FAILED)) if timed else table[measure]
        units = table["problem" if len(self._signs) > 1 else "seed"]
        means = figures.groupby([table["method"], units], sort=False).agg(
            lambda runs: runs.mean(skipna=False)
        )
        cut_short = table["timed_out"].groupby(table["method"], sort=False).sum()
        rows = {}
        for method in (method for method in methods if method != baseline):
            own = means.loc[method]
            base = means.loc[baseline]
            changes = np.log(base / own) if measure == "speedup" else own - base
            known = changes.dropna().to_numpy()
            ends = np.array(list(vars(estimate_mean(known)).values()) if len(known) else [math.nan] * 3)
            # As losses: what is more than 0 counts against the method.
            losses = -ends if measure == "speedup" or (measure == "objective" and signs == {-1.0}) else ends
            late = (timed and cut_short[method] > 0, timed and cut_short[baseline] > 0)
            rows[method] = [
                len(known),
                len(changes) - len(known),
                cut_short[method] + cut_short[baseline],
                *(np.exp(np.minimum(ends, 700)) if measure == "speedup" else ends),
                _verdict(losses, len(known), len(changes), timed, *late),
            ]
        columns = ["pairs", "left_out", "timed_out", "mean", "low", "high", "verdict"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("method")

    def profile(self, *, within: float | None = None) -> pd.DataFrame:
        """The ratios of a performance profile (Dolan and Moré): a row per problem and seed, a column per method.

        A ratio is a run's time over that of the fastest run that solved the problem, and inf if it did not solve
        it. To solve it is to end in time with `gap_to_best` at most `within` (the study's gap by default), or
        with a proof that there is no valid decision.
        """
        table = self.table
        within = self.gap if within is None else as_number("within", within, nonnegative=True)
        solved = ((table["gap_to_best"] <= within) | (table["status"] == "infeasible")) & ~table["timed_out"]
        seconds = table["seconds"].clip(lower=1e-9).where(solved, math.inf)
        times = pd.DataFrame(
            {
                method: seconds[runs.index].set_axis(pd.MultiIndex.from_frame(runs[["problem", "seed"]]))
                for method, runs in table.groupby("method", sort=False)
            }
        )
        return times.div(times.min(axis=1), axis=0).fillna(math.inf).rename_axis(columns="method")

    def gap_against_time(self, *, proven: bool = False) -> pd.DataFrame:
        """Each method's mean gap over its runs, with a row for each time in seconds at which one changes.

        The gap is from a run's best decision so far to the best that any run found or, with `proven`, to the
        run's own bound so far. A run that has no such gap yet counts as 1. A result's earlier decisions come from
        its trace, and only its last is checked. Problems for which no run found a decision are left out.
        """
        curves = {}
        for method, runs in self.table.groupby("method", sort=False):
            scored = [run for _, run in runs.iterrows() if self._best[run.problem] is not None]
            steps = [self._gaps(run, proven) for run in scored]
            times = np.concatenate([[0.0], *(times for times, _ in steps)])
            moves = np.concatenate([[0.0], *(np.diff(gaps, prepend=1.0) / len(steps) for _, gaps in steps)])
            curves[method] = (1 + pd.Series(moves).groupby(times).sum().cumsum()).round(12).clip(0, 1)
        return pd.DataFrame(curves).sort_index().ffill().rename_axis(index="seconds", columns="method")

    def _gaps(self, run: pd.Series, proven: bool) -> tuple[Floats, Floats]:
        if not run.valid:
            return np.empty(0), np.empty(0)
        result = self.results[run.problem, run.method, run.seed]
        points = []
        if isinstance(result, Result) and not run.flagged and isinstance(result.trace, pd.DataFrame):
            # A function may have worked for a while before it called `solve`.
            trace = result.trace.reindex(columns=["seconds", "objective", "bound"]).to_numpy(dtype=float)
            trace = trace + np.array([max(run.seconds - result.seconds, 0.0), 0, 0])
            points = [row for row in trace.tolist() if row[0] < run.seconds]
        points.append([run.seconds, run.objective, run.bound])
        gaps = [_gap(value, bound if proven else self._best[run.problem]) for _, value, bound in points]
        return np.array(points)[:, 0], np.fmin(np.array(gaps, dtype=float), 1.0)

    def to_csv(self, path: str | os.PathLike[str], *, table: pd.DataFrame | None = None) -> Path:
        """Write `table`, by default the row of every run. Text never becomes a spreadsheet's formula."""
        return write_csv(self.table if table is None else table, path)

    def to_latex(
        self, path: str | os.PathLike[str] | None = None, *, table: pd.DataFrame | None = None
    ) -> str:
        """`table`, by default the summary's main columns, as a booktabs `tabular`, also written to any `path`."""
        text = latex_of_summary(self.summary()) if table is None else latex_of(table)
        if path is not None:
            write_whole(path, text.encode())
        return text

    def __repr__(self) -> str:
        return f"Study of {len(self.table)} runs on {len(self._signs)} problems\n{self.summary().to_string()}"

    def _repr_html_(self) -> str:
        table = self.summary().to_html(float_format="{:.3g}".format, na_rep="–", border=0)
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}</div>'


def _gap(objective: float | None, other: float | None) -> float | None:
    """Values that differ only by rounding near 0 have no gap."""
    if objective is not None and other is not None and abs(objective - other) <= 1e-9:
        return 0.0
    return relative_gap(objective, other)


def _verdict(
    losses: Floats, pairs: int, wanted: int, timed: bool, own_late: bool, baseline_late: bool
) -> str:
    if pairs < wanted:
        return "open: some pairs have no figure"
    if pairs < _FEWEST_PAIRS:
        return f"open: fewer than {_FEWEST_PAIRS} pairs"
    if losses.max() < 0 and not own_late:
        return "faster" if timed else "better"
    if losses.min() > 0 and not baseline_late:
        return "slower" if timed else "worse"
    return "open: runs timed out" if own_late or baseline_late else "no clear difference"

"""The audit and the tables, on records written by hand."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dsopt
from dsopt.comparison import Study
from dsopt.comparison.record import Record
from dsopt.plots.comparison import plot_gap_against_time, plot_performance_profile

TIMEOUT = Record(status="timeout", timed_out=True, seconds=10.0)
CRASH = Record(status="error", seconds=0.1)


def run(objective, seconds=1.0, *, noise=0.0, status="feasible", **more):
    span = {"low": objective - noise, "high": objective + noise}
    return Record(status=status, valid=True, objective=objective, seconds=seconds, gap=1e-4, **span, **more)


def study_of(runs, sign=1.0):
    records = {(place, name, 0): record for name, each in runs.items() for place, record in enumerate(each)}
    return Study(records, {key[0]: sign for key in records}, 10.0, 1e-4)


@pytest.mark.parametrize(
    ("claim", "other", "sign", "false"),
    [
        (run(100.005, status="optimal"), run(100), 1, False),
        (run(100.05, status="optimal"), run(100), 1, True),
        (run(101, status="optimal"), run(100), -1, False),
        (run(99, status="optimal"), run(100), -1, True),
        (run(90, bound=99), run(100), -1, True),
        (run(90, bound=99), run(100, noise=2), -1, False),
        (run(100, bound=101), CRASH, 1, True),
        (run(1e-9, status="optimal", bound=1e-9), run(0), 1, False),
        (Record(status="infeasible", claimed_status="infeasible"), CRASH, 1, False),
    ],
)
def test_a_claim_is_false_only_beyond_the_gap_and_the_noise(claim, other, sign, false):
    assert study_of({"claim": [claim], "other": [other]}, sign).table.flagged.tolist() == [false, False]


def test_time_outs_are_counted_and_not_averaged_away():
    summary = study_of(
        {"a": [run(8, 1), run(9, 2), run(10, 6)], "b": [run(10, 1), run(9, 3), TIMEOUT]}
    ).summary()
    assert summary.loc["a"].tolist() == [3, 3, 0, 3, 0, 0, 0, 0, 3, 2, 9]
    np.testing.assert_array_equal(summary.loc["b"], [3, 2, 0, 1, 1, 0, 0, np.nan, np.nan, 3, 14])


def test_paired_intervals_are_those_of_the_paired_t_test():
    rng = np.random.default_rng(0)
    base = rng.uniform(10, 100, 8)
    own = base - rng.uniform(1, 2, 8)
    runs = {"base": [run(x, x) for x in base], "own": [run(x, x) for x in own]}
    row = study_of(runs).paired().loc["own"]
    assert [row.low, row.high] == pytest.approx(stats.ttest_rel(own, base).confidence_interval())
    assert (row.pairs, row.verdict) == (8, "better")
    assert study_of(runs, sign=-1).paired().verdict["own"] == "worse"
    speed = study_of(runs).paired("own", measure="speedup").loc["base"]
    assert speed["mean"] == pytest.approx(stats.gmean(own / base)) and speed.verdict == "slower"
    with pytest.raises(dsopt.InputError, match="baseline is 'x'"):
        study_of(runs).paired("x")


@pytest.mark.parametrize(
    ("base", "own", "verdict"),
    [
        ([TIMEOUT] * 5, [run(1)] * 5, "faster"),
        ([run(1, 30)] * 5, [TIMEOUT] * 5, "open: runs timed out"),
        ([run(1, 9)] * 6, [run(1)] * 5 + [CRASH], "open: some pairs have no figure"),
        ([run(1, 9)] * 4, [run(1)] * 4, "open: fewer than 5 pairs"),
        ([run(1)] * 5, [run(1)] * 5, "no clear difference"),
    ],
)
def test_no_verdict_that_missing_runs_could_overturn(base, own, verdict):
    assert study_of({"base": base, "own": own}).paired(measure="speedup").verdict["own"] == verdict


def test_seeds_are_not_counted_as_independent_problems():
    records = {(day, name, seed): run(1.0 + seed) for day in "xy" for name in "ab" for seed in range(5)}
    assert Study(records, {"x": 1, "y": 1}, None, 0).paired().pairs["b"] == 2
    assert (
        Study({key: records[key] for key in records if key[0] == "x"}, {"x": 1}, None, 0).paired().pairs["b"]
        == 5
    )


def test_profile_and_gap_against_time():
    trace = pd.DataFrame({"seconds": [1.0, 4.0], "objective": [20.0, 10.0], "bound": [5.0, 10.0]})
    result = dsopt.Result(
        status="optimal", objective=10, bound=10, method="", solver="", seconds=4.0, trace=trace
    )
    study = study_of(
        {"$a$": [run(10, 4, answer=result, bound=10), run(10, 6)], "_b": [run(12.5, 2), run(10, 3)]}
    )
    assert study.profile().to_numpy().tolist() == [[1, math.inf], [2, 1]]
    assert study.profile(within=0.2)["$a$"].tolist() == [2, 2]
    gaps = study.gap_against_time()
    assert gaps.index.tolist() == [0, 1, 2, 3, 4, 6]
    assert gaps.T.to_numpy().tolist() == [[1, 0.75, 0.75, 0.75, 0.5, 0], [1, 1, 0.6, 0.1, 0.1, 0.1]]
    assert study.gap_against_time(proven=True)["$a$"].tolist() == [1, 0.875, 0.875, 0.875, 0.5, 0.5]

    ax = plot_performance_profile(study)
    assert [line.get_ydata().tolist() for line in ax.lines] == [[0.5, 1, 1], [0.5, 0.5]]
    assert [text.get_text() for text in ax.get_legend().texts] == [r"\$a\$", "_b"]
    assert plot_gap_against_time(study).lines[1].get_ydata()[-1] == 0.1


def test_a_study_in_which_everything_failed_still_reports():
    study = study_of({"a": [CRASH], "b": [TIMEOUT]})
    assert study.summary().valid.sum() == 0 and study.paired().pairs["b"] == 0
    assert len(plot_performance_profile(study).lines) == len(plot_gap_against_time(study).lines) == 2


def test_a_users_text_stays_text(tmp_path):
    study = study_of({r"[50% & \input{x}_$]": [run(1234567.0)], "=1+1": [TIMEOUT], "<b>": [CRASH]})
    latex = study.to_latex(tmp_path / "table.tex")
    assert r"{[}50\% \& \textbackslash{}input\{x\}\_\${]} & $1$" in latex and r"$\infty$" in latex
    assert (tmp_path / "table.tex").read_text() == latex
    assert "$1234567$" in study.to_latex(table=study.table)
    assert ",'=1+1," in study.to_csv(tmp_path / "runs.csv").read_text()
    assert "<b>" not in study._repr_html_()


def test_latex_is_a_table_for_a_journal():
    study = study_of(
        {"old": [run(10.0 + k) for k in range(5)], "new": [run(9.0 + k * 0.9) for k in range(5)]}
    )
    lines = study.to_latex().splitlines()
    assert lines[2] == r"Method & Runs & Proven & Best found & Mean gap (\%) & Median time (s) \\"
    assert [line.split(" & ")[4] for line in lines[4:6]] == ["$10.0$", "$0.0$"]
    lines = study.to_latex(table=study.paired()).splitlines()
    assert lines[2] == r"Method & Pairs & Mean & 95\% interval & Verdict \\"
    assert lines[4] == r"new & $5$ & $-1.20$ & $[-1.40, -1.00]$ & better \\"

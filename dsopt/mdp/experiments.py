"""The paper's two experiments: several methods on many instances, and the paired tests between them."""

import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dsopt.arguments import as_choice, as_count, require_size
from dsopt.errors import InputError
from dsopt.estimate import estimate_mean
from dsopt.mdp.instances import ADMISSION_SETS, BOOKING_SETS, admission, booking
from dsopt.mdp.methods import METHODS, TABLE, find_policy
from dsopt.mdp.problem import Problem
from dsopt.mdp.scoring import NODE_LIMIT, evaluate
from dsopt.solvers.limits import Limits
from dsopt.solvers.method_table import Options, Settings

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["paired_tests", "read_test_bed", "run_test_bed", "set_means"]

_FORMAT = 1
_COLUMNS = ("format", "family", "set", "instance", "method", "value")
_BEDS: dict[str, tuple[Callable[..., Problem], Sequence[Mapping[str, float]]]] = {
    "admission": (admission, ADMISSION_SETS),
    "booking": (booking, BOOKING_SETS),
}
# The paper leaves its state weights open. This name runs its method with the best that we know of.
_STEADY = "lagrangian_steady"


def run_test_bed(
    family: str,
    *,
    methods: Sequence[str] = ("myopic", "lagrangian", "auto"),
    instances: int = 50,
    runs: int = 200,
    periods: int | None = None,
    node_limit: int = NODE_LIMIT,
    sets: Sequence[Mapping[str, float]] | None = None,
    options: Mapping[str, Options] | None = None,
    seed: int = 0,
) -> "pd.DataFrame":
    """One row per set, instance and method for family "admission" (Table 1) or "booking" (Table 2).

    Beside the methods of `solve`, `methods` may hold "lagrangian_steady": the paper's with weights="steady".
    `sets` replaces the paper's with other arguments for the family's generator. `options` maps a method to
    its options. An instance's methods are scored on the same runs. No bounds are computed. Sets count from 1,
    as in the paper, seconds are processor time, and the column `format` is the version of the table's layout.
    """
    import pandas as pd

    generator, published = _BEDS[as_choice("family", family, _BEDS)]
    instances = as_count("instances", instances)
    seed = as_count("seed", seed, least=0)
    sets = published if sets is None else sets
    require_size("sets × instances", len(sets) * instances, 100_000)
    options = options or {}
    for name in options:
        as_choice("a key of options", name, (*METHODS, _STEADY))
    contenders = {name: _method_and_settings(name, options.get(name)) for name in methods}
    rows = []
    for number, arguments in enumerate(sets):
        for instance in range(instances):
            own = int(np.random.SeedSequence([seed, number, instance]).generate_state(1)[0])
            problem = generator(**{**arguments, "seed": own})
            for name, (method, settings) in contenders.items():
                began = time.process_time()
                policy = find_policy(problem, method, settings, Limits(seed=own, progress=False)).policy
                fitted = time.process_time()
                score = evaluate(problem, policy, runs=runs, periods=periods, seed=own, node_limit=node_limit)
                rows.append(
                    {
                        "family": family,
                        "set": number + 1,
                        **arguments,
                        "instance": instance,
                        "method": name,
                        "value": score.value.mean,
                        "unproven": score.unproven,
                        "fit_seconds": fitted - began,
                        "simulation_seconds": time.process_time() - fitted,
                        "runs": runs,
                        "periods": score.periods,
                        "node_limit": node_limit,
                        "seed": own,
                        "format": _FORMAT,
                    }
                )
    return pd.DataFrame(rows)


def _method_and_settings(name: str, options: Options | None) -> tuple[str, Settings]:
    if name == _STEADY:
        return "lagrangian", TABLE.settings("lagrangian", {"weights": "steady", **(options or {})})
    return name, TABLE.settings(name, options)


def read_test_bed(path: str | Path, family: str) -> "pd.DataFrame":
    """A table from `run_test_bed` that was saved as CSV."""
    import pandas as pd

    as_choice("family", family, _BEDS)
    try:
        frame = pd.read_csv(path)
    except (OSError, ValueError) as error:
        raise InputError(f"path {str(path)!r} cannot be read as CSV ({error}).") from None
    if "format" in frame and (others := frame["format"][frame["format"] != _FORMAT].tolist()):
        fault = f"has format {others[0]!r}"
    elif missing := [name for name in _COLUMNS if name not in frame]:
        fault = f"has no column {missing[0]!r}"
    elif (families := frame["family"].unique().tolist()) != [family]:
        fault = f"holds the families {families}"
    else:
        return frame
    raise InputError(
        f"path {str(path)!r} {fault}; it must hold a table from run_test_bed({family!r}), in format {_FORMAT}."
    )


def _side_by_side(results: "pd.DataFrame", baseline: str) -> tuple["pd.DataFrame", float]:
    """Instances × methods, and the sign that turns a difference from the baseline into a gain."""
    values = results.pivot(index=["set", "instance"], columns="method", values="value")
    as_choice("baseline", baseline, values.columns)
    return values[results["method"].unique()], 1.0 if results["family"].iloc[0] == "admission" else -1.0


def set_means(results: "pd.DataFrame", *, baseline: str = "myopic") -> "pd.DataFrame":
    """Each method's mean value by set and on "average", with its gain over the baseline in percent."""
    values, sign = _side_by_side(results, baseline)
    means = values.groupby("set").mean().rename(index=str).rename_axis(columns=None)
    means.loc["average"] = values.mean()
    for method in values.columns.drop(baseline):
        means[f"{method} gain %"] = (
            100 * sign * (means[method] - means[baseline]) / means[baseline].abs() + 0.0
        )
    return means


def paired_tests(results: "pd.DataFrame", *, baseline: str = "myopic") -> "pd.DataFrame":
    """For each other method, the paired t-test of its gain over the baseline across instances.

    `low` and `high` are the gain's 95% interval. `percent_low` and `percent_high` also allow for the noise
    in the baseline's mean, by the delta method.
    """
    import pandas as pd
    from scipy.special import stdtr

    values, sign = _side_by_side(results, baseline)
    base = values[baseline]
    rows = {}
    for method in values.columns.drop(baseline):
        gains = sign * (values[method] - base)
        gain = estimate_mean(gains)
        with np.errstate(divide="ignore", invalid="ignore"):
            percent = estimate_mean(
                100 * (gain.mean + gains - gain.mean * base / base.mean()) / abs(base.mean())
            )
            p_value = 2 * stdtr(len(gains) - 1, -np.abs(np.float64(gain.mean) / gains.sem()))
        rows[method] = [len(gains), *vars(gain).values(), p_value, *vars(percent).values()]
    columns = ["instances", "gain", "low", "high", "p_value", "percent", "percent_low", "percent_high"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("method")

"""From a backtest's figures for each period to means with 95% intervals.

Periods are not quite independent: a slow month stays slow, and a queue is carried into the next week. So where
neighbours have the correlation r > 0, n periods count as n (1 − r) / (1 + r), as in a first-order autoregression.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from dsopt.arguments import Floats
from dsopt.estimate import Estimate, estimate_chance
from dsopt.planning.evidence import Measure, between_0_and_1, long_tailed, verdict

# However alike neighbours are, the first and the last period are two pieces of evidence.
_LEAST_WORTH = 2.0


def promises_table(periods: pd.DataFrame, measures: Sequence[Measure]) -> pd.DataFrame:
    """As `Backtest.table`."""
    by_name = {measure.name: measure for measure in measures}
    rows = []
    for (rule, name), own in periods.groupby(["rule", "measure"], sort=False):
        weights = _weights(own, by_name[name])
        happened = _interval(by_name[name], own["happened"].to_numpy(), weights)
        promised = own["promised"].to_numpy()
        known = own["promised"].notna().to_numpy()
        promise = np.average(promised[known], weights=weights[known]) if known.any() else np.nan
        rows.append((rule, name, promise, happened.mean, happened.low, happened.high, len(own)))
    return pd.DataFrame(rows, columns=["rule", "measure", "promised", "happened", "low", "high", "days"])


def differences_table(periods: pd.DataFrame, measures: Sequence[Measure]) -> pd.DataFrame:
    """As `Backtest.differences`. The first rule of `periods` is ours."""
    by_name = {measure.name: measure for measure in measures}
    rows = []
    is_ours = periods["rule"] == periods["rule"].iloc[0]
    ours = periods[is_ours][["number", "measure", "happened"]].rename(columns={"happened": "ours"})
    paired = periods[~is_ours].merge(ours, on=["number", "measure"])
    for (rule, name), own in paired.groupby(["rule", "measure"], sort=False):
        extra = serial_mean((own["happened"] - own["ours"]).to_numpy(), _weights(own, by_name[name]))
        standing = verdict(extra, by_name[name], own["ours"].mean())
        rows.append((rule, name, extra.mean, extra.low, extra.high, standing, len(own)))
    return pd.DataFrame(rows, columns=["rule", "measure", "extra", "low", "high", "verdict", "days"])


def serial_mean(values: Floats, weights: Floats) -> Estimate:
    """Student's interval for the weighted mean of figures in time order. One figure alone has the ends ±inf."""
    mean = float(np.average(values, weights=weights))
    count = len(values)
    if count < 2:
        return Estimate(mean, -np.inf, np.inf)
    errors = (values - mean) * weights / weights.mean()
    worth = _worth(errors)
    half = float(stdtrit(worth - 1, 0.975) * errors.std(ddof=1) / np.sqrt(worth))
    return Estimate(mean, mean - half, mean + half)


def _worth(errors: Floats) -> float:
    """How many independent figures these centred ones are worth."""
    count = len(errors)
    squares = float(errors @ errors)
    # A sample's own mean hides about 1/n of the correlation.
    correlation = float(np.clip(errors[1:] @ errors[:-1] / squares + 1 / count, 0, 1)) if squares else 0.0
    return max(count * (1 - correlation) / (1 + correlation), _LEAST_WORTH)


def _interval(measure: Measure, values: Floats, weights: Floats) -> Estimate:
    found = serial_mean(values, weights)
    if measure.kind == "share":
        return between_0_and_1(found)
    if measure.kind == "chance":
        # Wilson's interval stays honest for an event that was never seen, and Student's allows for runs of them.
        wilson = estimate_chance(values, weights)
        return between_0_and_1(Estimate(found.mean, min(found.low, wilson.low), max(found.high, wilson.high)))
    stretched = long_tailed(found)
    return Estimate(found.mean, max(stretched.low, 0.0), stretched.high)


def _weights(periods: pd.DataFrame, measure: Measure) -> Floats:
    return periods["people"].to_numpy(float) if measure.per_person else np.ones(len(periods))

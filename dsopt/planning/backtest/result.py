"""What `plan.backtest()` returns."""

from dataclasses import dataclass
from functools import partial
from html import escape

import numpy as np
import pandas as pd

from dsopt.estimate import Estimate
from dsopt.export.handout import Chart, Section
from dsopt.planning.evidence import Measure, Rule
from dsopt.planning.wording import counted

# A promise that misses by less than this share of itself is kept for practical purposes, however sure the miss is.
_NEAR = 0.1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest:
    """What a planner would have promised for each past shift or week, and what then happened.

    `table` has a row per rule and measure, with ours first: the mean that was `promised`, the mean that `happened`, the
    ends `low` and `high` of the latter's 95% interval, and how many `days` (shifts or weeks: see `unit`) were played.

    `differences` has each rival's figure less ours on the same days (`extra`, `low`, `high`), and the `verdict` on the
    rival: "worse", "better" or "tie". `periods` has every figure of every day. `rules` and `measures` explain the names
    in these tables, and `notes` say what was left out and what the records cannot show.
    """

    table: pd.DataFrame
    differences: pd.DataFrame
    periods: pd.DataFrame
    unit: str
    rules: tuple[Rule, ...]
    measures: tuple[Measure, ...]
    notes: tuple[str, ...] = ()

    def summary(self) -> str:
        """Whether the promises were kept, and how each rival did, in plain words."""
        return "\n".join(self._paragraphs())

    def _paragraphs(self) -> list[str]:
        """What was played, then a line for each promise, then a line for each rival."""
        labels = self.periods.drop_duplicates("number").sort_values("number")["period"].tolist()
        if len(labels) == 1:
            opening = f"One {self.unit} ({labels[0]}) was planned"
        else:
            opening = f"Each of {len(labels):,} {self.unit}s ({labels[0]} to {labels[-1]}) was planned"
        opening += " from earlier records only, and played as it happened. Brackets hold 95% intervals."
        promises = "\n".join(filter(None, map(self._promise, self.measures)))
        rivals = "\n".join(filter(None, map(self._against, self.rules[1:])))
        return list(filter(None, [opening, promises, rivals]))

    def report(self) -> pd.DataFrame:
        """`table` for reading: rounded, with each 95% interval in brackets."""
        rules = {rule.name: rule.label for rule in self.rules}
        rows = []
        for measure in self.measures:
            for row in self.table[self.table["measure"] == measure.name].itertuples():
                promised = "" if np.isnan(row.promised) else format(row.promised, measure.style)
                happened = _bracketed(Estimate(row.happened, row.low, row.high), measure.style)
                rows.append((measure.heading, rules[row.rule], promised, happened))
        return pd.DataFrame(rows, columns=["Measure", "Rule", "Promised", "Happened"])

    def chart(self) -> Chart:
        """The picture, with its caption. `dsopt.plots.planning.plot_backtest` draws it."""
        from dsopt.planning.backtest.picture import backtest_size, draw_backtest

        title = f"{counted(self.periods['number'].nunique(), f'past {self.unit}')}, planned from earlier records only"
        return Chart(
            "A promise was kept where its diamond stands over the line. The dot on the line is what happened.",
            partial(draw_backtest, self.table, self.rules, self.measures, title),
            backtest_size(self.rules),
        )

    def section(self) -> Section:
        """The words, the table and the picture, as a report shows them."""
        text = "\n\n".join([*self._paragraphs(), " ".join(self.notes)]).strip()
        return Section(f"What it would have done on past {self.unit}s", self.report(), text, self.chart())

    def _promise(self, measure: Measure) -> str:
        table = self.table
        ours = table[(table["rule"] == self.rules[0].name) & (table["measure"] == measure.name)]
        if ours.empty:
            return ""
        promised, mean, low, high = ours[["promised", "happened", "low", "high"]].to_numpy()[0]
        happened = _bracketed(Estimate(mean, low, high), measure.style)
        if np.isnan(promised):
            return f"{measure.heading}: {happened} happened."
        if ours["days"].iloc[0] < 2:
            finding = f"One {self.unit} cannot tell whether that is chance."
        elif low <= promised <= high or format(promised, measure.style) == format(mean, measure.style):
            finding = "The difference could be chance."
        elif high == 0:
            # Days that all score 0 give an interval of no width, which proves nothing about a rare event.
            happened = format(mean, measure.style)
            finding = f"It was 0 on every {self.unit}, but a rare event could have been missed by chance."
        else:
            direction = "better" if (mean > promised) == measure.more_is_better else "worse"
            degree = "a little " if abs(mean - promised) < _NEAR * promised else ""
            finding = f"That is {degree}{direction} than promised."
        return (
            f"{measure.heading}: {promised:{measure.style}} was promised, and {happened} happened. {finding}"
        )

    def _against(self, rule: Rule) -> str:
        measure = self.measures[0]
        table = self.differences
        rival = table[(table["rule"] == rule.name) & (table["measure"] == measure.name)]
        if rival.empty:
            return ""
        extra = _bracketed(Estimate(*rival[["extra", "low", "high"]].to_numpy()[0]), "+" + measure.style)
        findings = {
            "worse": "The recommended plan did better",
            "better": "The recommended plan did worse",
            "tie": "It is a tie: these records cannot tell which is better",
        }
        name = f"{rule.label} ({rule.order})" if rule.order else rule.label
        difference = f"{measure.heading[0].lower()}{measure.heading[1:]} differs from ours by {extra}"
        return f"{name}: {difference}. {findings[rival['verdict'].iloc[0]]}."

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        words = "".join(f"<p>{escape(text)}</p>" for text in self.summary().splitlines())
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        table = self.report().to_html(index=False, border=0)
        return f'<div class="tex2jax_ignore mathjax_ignore">{words}{table}<ul>{notes}</ul></div>'


def _bracketed(estimate: Estimate, style: str) -> str:
    if not np.isfinite(estimate.high - estimate.low):
        return format(estimate.mean, style)
    return f"{estimate.mean:{style}} ({estimate.low:{style}} to {estimate.high:{style}})"

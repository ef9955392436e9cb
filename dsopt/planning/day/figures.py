"""A planned day's figures, as its words, pictures and handout take them."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from dsopt.arguments import Flags, Floats, Ints, as_choice, read_only, set_fields
from dsopt.errors import InputError
from dsopt.estimate import Estimate, quantiles
from dsopt.history.history import History
from dsopt.planning.day.candidates import LABELS
from dsopt.planning.day.choice import Choice
from dsopt.planning.day.pacing import PaceSetting
from dsopt.planning.day.questions import curve
from dsopt.planning.day.request import OPENS
from dsopt.planning.wording import bracketed, clock_time


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a plan was made from and by, kept for the questions that follow. `cautions` are its warnings."""

    choice: Choice
    history: History
    pace: PaceSetting
    cautions: tuple[str, ...] = ()

    @cached_property
    def curve(self) -> pd.DataFrame:
        return curve(self.choice)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DayFigures:
    """The fields of a `DayPlan`, which explains them, and the tables that are made of them."""

    arrivals: Floats
    model: str
    comparison: pd.DataFrame
    schedules: Mapping[str, Floats]
    groups: tuple[str | None, ...]
    durations: Floats
    horizon: float
    risk: float | None
    waits: Floats
    overtimes: Floats
    basis: str
    notes: tuple[str, ...]
    order: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    orders: Mapping[str, Ints] = field(default_factory=dict)
    names: tuple[str, ...] = ()
    show: Floats = field(default_factory=lambda: np.zeros(0))
    came: Flags = field(default_factory=lambda: np.zeros(0, dtype=bool))
    breaks: tuple[tuple[float, float], ...] = ()
    opens: str = "08:00"
    extra_waits: Floats | None = None
    predictors: pd.DataFrame | None = None
    settings: Mapping[str, object] = field(default_factory=dict)
    _evidence: Evidence | None = None

    def __post_init__(self) -> None:
        size = len(self.arrivals)
        usual = {"order": np.arange(size), "show": np.ones(size), "came": np.full(np.shape(self.waits), True)}
        set_fields(self, **{name: read_only(x) for name, x in usual.items() if not len(getattr(self, name))})

    @property
    def people_expected(self) -> float:
        """How many come on an average day."""
        return float(self.show.sum()) or 1.0

    @property
    def mean_wait(self) -> float:
        """The held-out minutes of waiting per person who comes."""
        return self.estimate(self.model, "wait").mean / self.people_expected

    @property
    def overtime_chance(self) -> Estimate:
        """The recommended model's chance of overtime on held-out history."""
        return self.estimate(self.model, "overtime_chance")

    @property
    def meets_risk(self) -> bool:
        """Whether the held-out chance of overtime is within `risk`, if there is one."""
        return self.risk is None or self.overtime_chance.mean <= self.risk

    def to_frame(self) -> pd.DataFrame:
        """A row per job as booked, in minutes: its arrival, its slot, and the wait to expect if it comes."""
        waits = [x[came] if came.any() else x for x, came in zip(self.waits.T, self.came.T, strict=True)]
        return pd.DataFrame(
            {
                "group": self.groups,
                "arrival": self.arrivals,
                "slot": np.diff(self.arrivals, append=self.horizon),
                "mean_duration": self.durations,
                "mean_wait": [x.mean() for x in waits],
                "wait_90": [float(quantiles(x, 0.9)) for x in waits],
            },
            index=pd.Index(self.order, name="job"),
        )

    def timetable(self, opens: str | datetime.time = OPENS) -> pd.DataFrame:
        """The day in clock times and whole minutes, for the front desk. Appointments count from 1.

        Unless `opens` is given, it is that of `plan_day`.
        """
        frame = self.to_frame().reset_index()
        opens = self.opens if opens is OPENS else opens
        booked = np.round(np.append(self.arrivals, self.horizon))
        columns = {
            "Appointment": frame.index.to_numpy() + 1,
            "Time": [clock_time(opens, minute) for minute in booked[:-1]],
            "Name": self.names or None,
            "Group": [group or "any" for group in self.groups] if any(self.groups) else None,
            "Slot (min)": np.diff(booked).astype(int),
            "Mean duration (min)": frame["mean_duration"].round().astype(int),
            "Mean wait (min)": frame["mean_wait"].round().astype(int),
            "9 in 10 wait at most (min)": np.ceil(frame["wait_90"] - 1e-9).astype(int),
            "Chance of coming": self.show.round(2) if (self.show < 1).any() else None,
            "Row in the list": self.order + 1 if (np.diff(self.order) < 0).any() and not self.names else None,
            "Extra wait (min)": None if self.extra_waits is None else self.extra_waits.round(1) + 0.0,
        }
        return pd.DataFrame({heading: column for heading, column in columns.items() if column is not None})

    def report(self) -> pd.DataFrame:
        """`comparison` for reading: rounded, with each 95% interval in brackets."""
        rows = []
        for model in self.comparison["model"]:
            cost, extra, wait, overtime, chance = (
                self.estimate(model, name)
                for name in ("cost", "extra", "wait", "overtime", "overtime_chance")
            )
            each = Estimate(*np.divide([wait.mean, wait.low, wait.high], self.people_expected))
            rows.append(
                {
                    "Schedule": LABELS[model],
                    "Cost per day": bracketed(cost),
                    "Extra cost": "recommended" if model == self.model else bracketed(extra, "+.1f"),
                    "Wait per person (min)": bracketed(each),
                    "Overtime (min)": bracketed(overtime),
                    "Chance of overtime": bracketed(chance, ".0%"),
                }
            )
        return pd.DataFrame(rows)

    def estimate(self, model: str, name: str) -> Estimate:
        """One figure of `comparison`, such as "cost", with its interval."""
        models = self.comparison["model"].tolist()
        row = models.index(as_choice("model", model, models))
        return Estimate(
            *(float(self.comparison[name + end].to_numpy()[row]) for end in ("", "_low", "_high"))
        )

    def trade_off(self) -> pd.DataFrame:
        """The curve of waiting against overtime: a row per `overtime_cost`, each planned and scored afresh.

        The columns are the held-out wait (minutes per person who comes), overtime and overtime_chance, each with
        the ends of its 95% interval. The order of people is the recommended one, and `risk` is left aside.
        """
        return self._held().curve.copy()

    def _held(self) -> Evidence:
        if self._evidence is None:
            raise InputError("This plan does not hold the days that it was fitted to. Run plan_day again.")
        return self._evidence

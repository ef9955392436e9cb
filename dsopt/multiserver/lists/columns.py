"""Column generation for who is kept: a linear program chooses among lists, and its duals price the search for more.

    minimise    the objective of the stage
    subject to  kept[t] ≤ the cases of type t in the chosen lists          for each type of case
                Σ kept[t] over a level ≥ that level's quota                 for each level
                the lists chosen for a set of alike rooms ≤ their number
                the lists with one surgeon on one date ≤ 1
                Σ strain of the lists on one date ≤ the cap's strain        under a joint cap

Cases are of one *type* if no rule can tell them apart. A stage either keeps as many cases of one level as it can,
or lowers the cost. Lists may be chosen in part, so the optimum is a bound. The search for lists is that of `auto`
(`pricing.SetSearch`). It ignores latest starts, which can only weaken the bound, and the `Judge` checks what it finds.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dsopt.arguments import Flags, Floats, Ints
from dsopt.multiserver.auto.large.pricing import OFFER, SetSearch, Terms
from dsopt.multiserver.lists.draft import Draft
from dsopt.multiserver.lists.judge import RISK_ROUNDING, Judge
from dsopt.multiserver.lists.theatre import GRACE, NO_SERVICE, NO_SURGEON
from dsopt.multiserver.scaled_day import ANY_KIND
from dsopt.solvers.highs import LinearProgram
from dsopt.solvers.limits import Limits

# What the program pays for each case by which it misses a quota, in cases or in dearest rooms.
_SHORTFALL = 30.0
# The solver's duals and shares are trusted this far.
_TOLERANCE = 1e-6
# The lists that one search may play when it guesses, and when it is to prove that there is no better list.
_GUESS_PLAYS = 1_500
_PROOF_PLAYS = 400_000
_FIRST_SUBSET = 24
# Guessing has stalled after so many rounds that each lower the objective by less than _PROGRESS.
_STALLS = 4
_PROGRESS = 2e-3
_MOST_PROOF_ROUNDS = 12
_LISTS_PER_SEARCH = 6
# A dive fixes at once all lists with this share, and looks for new lists at most so often after each step.
_SURE = 0.9
_ROUNDS_PER_DIVE_STEP = 3
# The limits on listing every list, and on the integer program over them.
_MOST_LISTS = 25_000
_MOST_NODES = 2_000


class _Column(NamedTuple):
    """A list for any of a set of alike `rooms`. Each of `cases` stands for any case of its type."""

    rooms: int
    cases: list[int]
    rows: Ints
    entries: Floats
    cost: float


class _Solved(NamedTuple):
    """The program's value, each column's share, and each row's dual, signed so that all are 0 or more."""

    value: float
    shares: Floats
    duals: Floats


def _labels(*traits: np.ndarray) -> Ints:
    """The same number for rows that agree in every trait."""
    return np.unique(np.column_stack(traits), axis=0, return_inverse=True)[1].ravel()


class ListProgram:
    """The program for one theatre. Its lists are kept from stage to stage."""

    def __init__(self, judge: Judge, overtime_cost: float, limits: Limits) -> None:
        self._judge = judge
        self._theatre = theatre = judge.theatre
        self._limits = limits
        self._random = np.random.default_rng(limits.seed)
        draws = judge.durations.shape[1]
        self._search = SetSearch(judge.durations, np.full(draws, 1 / draws), limits)
        self.cost_unit = float(theatre.cost.max() + overtime_cost * theatre.mean.max()) or 1.0
        self._overtime_cost = overtime_cost / self.cost_unit

        self._type = _labels(judge.kind, theatre.surgeon, theatre.service, theatre.level, theatre.allowed.T)
        by_due = np.argsort(theatre.due, kind="stable")
        self._of_type = [by_due[self._type[by_due] == own].tolist() for own in range(self._type.max() + 1)]
        self._level = theatre.level[[cases[0] for cases in self._of_type]]
        dated = theatre.joint or (theatre.surgeon != NO_SURGEON).any()
        self._alike = _labels(
            theatre.opens, theatre.closes, theatre.cost, theatre.date * dated, theatre.allowed
        )
        self._example = np.unique(self._alike, return_index=True)[1]
        self._subset = np.full(len(self._example), float(_FIRST_SUBSET))
        self._number_rows()

        self._columns: list[_Column] = []
        self._seen: set[tuple[int, ...]] = set()
        self._quotas = np.zeros(self._level.max() + 1)
        self._wanted: int | None = None
        self._last: _Solved | None = None
        self._program = self._new_program([], integer=False)

    def _number_rows(self) -> None:
        """Rows are for types, levels, rooms, surgeons and dates, in turn. `_room_for` limits the last three."""
        theatre = self._theatre
        self._first_level = len(self._of_type)
        self._first_room = self._first_level + self._level.max() + 1
        room_for = np.bincount(self._alike).tolist()
        # Dates × cases: the row of the case's surgeon, where that surgeon could be in two rooms at once.
        dates, self._date = np.unique(theatre.date, return_inverse=True)
        self._surgeon_row = np.full((len(dates), theatre.size), -1)
        for members in (run for run in theatre.runs if len(run) > 1):
            choices = np.bincount(self._date, theatre.allowed[:, members].any(axis=1))
            for date in np.flatnonzero(choices > 1):
                self._surgeon_row[date, members] = self._first_room + len(room_for)
                room_for.append(1)
        self._first_date = self._first_room + len(room_for)
        self._room_for = np.array(room_for + [1] * len(dates), dtype=float)
        # Strain is counted in shares of the cap's.
        self._per_strain = 1 / self._judge.most_strain

    def _new_program(self, columns: list[_Column], *, integer: bool) -> LinearProgram:
        """Its variables are each type's cases kept, each level's shortfall, and then `columns`."""
        types = len(self._of_type)
        levels = len(self._quotas)
        program = (
            LinearProgram(mip_max_nodes=_MOST_NODES)
            if integer
            else LinearProgram(presolve="off", simplex_strategy=4)
        )
        program.add_columns(self._kept_costs(), 0.0, [len(cases) for cases in self._of_type], integer=integer)
        program.add_columns(np.full(levels, _SHORTFALL), 0.0, 0.0 if integer else np.inf)
        program.add_columns([self._cost(column) for column in columns], integer=integer)
        fixed = sparse.lil_array((self._first_room + len(self._room_for), types + levels))
        fixed[np.arange(types), np.arange(types)] = -1
        fixed[self._first_level + self._level, np.arange(types)] = 1
        fixed[self._first_level + np.arange(levels), types + np.arange(levels)] = 1
        low = np.concatenate([np.zeros(types), self._quotas, np.full(len(self._room_for), -np.inf)])
        high = np.append(np.full(self._first_room, np.inf), self._room_for)
        program.add_rows(sparse.hstack([fixed, self._matrix(columns)]), low, high)
        return program

    def _matrix(self, columns: list[_Column]) -> sparse.csc_array:
        starts = np.cumsum([0, *(len(column.rows) for column in columns)])
        entries = np.concatenate([np.zeros(0), *(column.entries for column in columns)])
        rows = np.concatenate([np.zeros(0, dtype=np.int32), *(column.rows for column in columns)])
        return sparse.csc_array(
            (entries, rows, starts), (self._first_room + len(self._room_for), len(columns))
        )

    def _kept_costs(self) -> Floats:
        return np.where(self._level == self._wanted, -1.0, 0.0)

    def _cost(self, column: _Column) -> float:
        return column.cost if self._wanted is None else 0.0

    def begin(self, draft: Draft, level: int | None) -> None:
        """Start to keep most of `level`, or with None to lower the cost. Higher priorities keep their count."""
        self._wanted = level
        self._quotas = np.array(draft.kept, dtype=float)
        if level is not None:
            self._quotas[level:] = 0
        self._program.set_costs(np.arange(len(self._of_type)), self._kept_costs())
        self._program.set_costs(
            self._first_room + np.arange(len(self._columns)), [*map(self._cost, self._columns)]
        )
        for number, quota in enumerate(self._quotas):
            self._program.highs.changeRowBounds(self._first_level + number, quota, np.inf)
        self.learn(draft)

    def learn(self, draft: Draft) -> None:
        for room, cases in enumerate(draft.lists):
            if cases:
                self._add(int(self._alike[room]), cases)

    def heed_joint_cap(self, heed: bool) -> None:
        for row in range(self._first_date, self._first_room + len(self._room_for)):
            self._program.highs.changeRowBounds(row, -np.inf, 1.0 if heed else np.inf)

    def _column(self, rooms: int, cases: list[int]) -> _Column:
        room = int(self._example[rooms])
        verdict = self._judge.verdict(room, cases)
        entries: dict[int, float] = dict(Counter(self._type[cases].tolist()))
        entries[self._first_room + rooms] = 1
        entries |= {row: 1 for row in self._surgeon_row[self._date[room], cases].tolist() if row >= 0}
        if self._per_strain and verdict.risk:
            entries[self._first_date + self._date[room]] = verdict.strain * self._per_strain
        cost = self._theatre.cost[room] / self.cost_unit + self._overtime_cost * verdict.overtime
        return _Column(
            rooms, cases, np.array([*entries], dtype=np.int32), np.array([*entries.values()], float), cost
        )

    def _add(self, rooms: int, cases: list[int]) -> bool:
        """Add the list if it is new. If its windows clash, its last cases are dropped until the rest fit."""
        while not self._judge.fits(int(self._example[rooms]), cases):
            cases = cases[:-1]
        key = (rooms, *sorted(self._type[cases].tolist()))
        if not cases or key in self._seen:
            return False
        self._seen.add(key)
        column = self._column(rooms, cases)
        self._columns.append(column)
        self._program.highs.addCol(
            self._cost(column), 0.0, np.inf, len(column.rows), column.rows, column.entries
        )
        return True

    def _solve(self) -> _Solved | None:
        solution = self._program.solve(self._limits)
        if solution.duals is None or solution.x is None:
            return None
        signs = np.where(np.arange(len(solution.duals)) < self._first_room, 1.0, -1.0)
        return _Solved(solution.bound, solution.x[self._first_room :], (signs * solution.duals).clip(0))

    def bound(self, floor: float, reached: float) -> float:
        """Generate lists, and return a value that the stage's objective cannot go below.

        `floor` is such a value already, and a plan with the value `reached` is known.
        """
        for _ in range(_MOST_PROOF_ROUNDS):
            solved = self._converge(floor)
            if solved is None or self._rounded(floor) >= self._rounded(solved.value) - _TOLERANCE:
                break
            added, excess = self._price(solved, np.ones(len(self._example), dtype=bool), exact=True)
            if self._limits.stopped:
                break
            floor = max(floor, solved.value - excess)
            if not added or self._rounded(floor) >= reached - _TOLERANCE:
                break
        return self._rounded(floor)

    def _rounded(self, value: float) -> float:
        """The least that a whole plan can have, if it has at least `value`: cases and equal rooms come whole."""
        costs = self._theatre.cost
        if self._wanted is None and (self._overtime_cost or np.ptp(costs)):
            return value
        return math.ceil(value - 100 * _TOLERANCE)

    def _converge(self, floor: float) -> _Solved | None:
        value = np.inf
        stalls = 0
        everywhere = np.ones(len(self._example), dtype=bool)
        while (solved := self._solve()) is not None:
            self._last = solved
            stalls = stalls + 1 if solved.value > value - _PROGRESS else 0
            value = solved.value
            # Degenerate programs stall for long, so a larger one gets more patience.
            patience = _STALLS + len(self._of_type) // 20
            if value <= floor + _TOLERANCE or stalls > patience or not self._price(solved, everywhere)[0]:
                break
        return solved

    def _price(self, solved: _Solved, wanted: Flags, *, exact: bool = False) -> tuple[int, float]:
        """Look for better lists in the `wanted` sets of rooms.

        Returns how many were added and, if `exact`, the most by which any lists could lower the program's value.
        """
        theatre = self._theatre
        prices = solved.duals[self._type]
        added = 0
        excess = 0.0
        for rooms in np.flatnonzero(wanted).tolist():
            room = self._example[rooms]
            to_beat = solved.duals[self._first_room + rooms] + _TOLERANCE
            to_beat += theatre.cost[room] / self.cost_unit if self._wanted is None else 0.0
            offered = theatre.allowed[room] & (prices > _TOLERANCE / 100)
            most = to_beat
            for service in np.setdiff1d(theatre.service[offered], NO_SERVICE).tolist() or [NO_SERVICE]:
                cases = np.flatnonzero(
                    offered & ((theatre.service == service) | (theatre.service == NO_SERVICE))
                )
                if len(cases) and not self._limits.stopped:
                    lists, worth = self._best_lists(rooms, cases, solved.duals, to_beat, exact)
                    added += sum(self._add(rooms, own) for own in lists)
                    most = max(most, worth)
            excess += self._room_for[rooms] * (most - to_beat + _TOLERANCE)
        return added, excess

    def _best_lists(
        self, rooms: int, cases: Ints, duals: Floats, to_beat: float, exact: bool
    ) -> tuple[list[list[int]], float]:
        """Lists of `cases` worth more than `to_beat`, each with its dearest cases first, and the best's worth."""
        theatre = self._theatre
        judge = self._judge
        room = self._example[rooms]
        prices = duals[self._type]
        surgeon_row = self._surgeon_row[self._date[room]]
        fees = np.where(surgeon_row >= 0, duals[surgeon_row], 0.0)
        payees = np.where(fees > 0, surgeon_row, -1)
        # Twins differ only in price, so a list takes the dearest first, and needs no more of them than could fit.
        twins = judge.kind * (len(duals) + 1) + payees
        luck = self._random.random(theatre.size)
        cases = cases[np.lexsort((luck[cases], -prices[cases], twins[cases]))]
        turn = np.arange(len(cases)) - np.searchsorted(twins[cases], twins[cases])
        fit = (turn + 1) * judge.least_minutes[cases] <= theatre.hours[room] + GRACE
        cases = cases[fit]
        if not exact and len(cases) > self._subset[rooms]:
            # Cases whose price is high for their length are the likeliest to help.
            appeal = prices[cases] / (theatre.mean[cases] + GRACE) / (1 + luck[cases])
            cases = cases[np.sort(np.argsort(-appeal)[: int(self._subset[rooms])])]
        if not len(cases):
            return [], to_beat
        offers = np.zeros(len(cases), OFFER)
        offers["row"] = judge.first_row[cases]
        offers["price"] = prices[cases]
        offers["earliest"] = np.maximum(theatre.earliest[cases] - theatre.opens[room], 0.0)
        offers["kinds"] = ANY_KIND
        offers["follows_twin"][1:] = np.diff(twins[cases]) == 0
        offers["payee"] = payees[cases]
        offers["fee"] = fees[cases]
        own_service = cases[theatre.service[cases] != NO_SERVICE]
        terms = Terms(
            deadline=theatre.hours[room] + GRACE,
            capacity=theatre.hours[room],
            allowance=judge.caps[cases if exact or not len(own_service) else own_service].max()
            + RISK_ROUNDING,
            per_overtime=self._overtime_cost if self._wanted is None else 0.0,
            per_strain=duals[self._first_date + self._date[room]] * self._per_strain,
        )
        plays = _PROOF_PLAYS if exact else 4 * _GUESS_PLAYS
        found = self._search.best(
            offers, judge.least_minutes[cases], terms, to_beat, best_only=exact, most_plays=plays
        )
        if not exact:
            growth = np.clip((_GUESS_PLAYS / (found.plays + 1)) ** 0.15, 0.7, 1.2)
            self._subset[rooms] = np.clip(self._subset[rooms] * growth, 8, max(theatre.size, 8))
        lists = sorted((cases[places] for places in found.patterns), key=lambda own: -prices[own].sum())
        return [own[np.argsort(-prices[own])].tolist() for own in lists[:_LISTS_PER_SEARCH]], found.most

    def dive(self) -> Draft:
        """Whole lists, from fixing the most used ones, one after another, and looking for lists to go with them."""
        fixed: Counter[int] = Counter()
        left = self._room_for.copy()
        solved = self._solve()
        target = -np.inf if solved is None else self._rounded(solved.value)
        while solved is not None and self._fix_next(solved.shares, fixed, left):
            columns = self._first_room + np.array(list(fixed))
            self._program.set_bounds(columns, list(fixed.values()), np.inf)
            before = solved
            solved = self._solve()
            for _ in range(_ROUNDS_PER_DIVE_STEP):
                if solved is None or solved.value <= target + _TOLERANCE:
                    break
                if not self._price(solved, left[: len(self._example)] > 0.5)[0]:
                    break
                before = solved
                solved = self._solve()
            if solved is None:
                # Out of time, so the last shares are rounded as they stand.
                while self._fix_next(before.shares, fixed, left):
                    pass
            else:
                target = max(target, self._rounded(solved.value))
        self._program.set_bounds(self._first_room + np.array(list(fixed), dtype=np.int64), 0.0, np.inf)
        return self._draft([self._columns[number] for number in fixed.elements()])

    def _fix_next(self, shares: Floats, fixed: Counter[int], left: Floats) -> bool:
        """Add to `fixed` all sure lists, or else the likeliest, and take what they use from `left`."""
        free = shares.copy()
        free[list(fixed)] -= list(fixed.values())
        found = False
        for number in np.argsort(-free, kind="stable").tolist():
            if free[number] < (_SURE if found else _TOLERANCE):
                break
            column = self._columns[number]
            limited = column.rows >= self._first_room
            rows = column.rows[limited] - self._first_room
            copies = max(int(free[number] + 1 - _SURE), 1)
            if np.all(left[rows] >= copies * column.entries[limited]):
                left[rows] -= copies * column.entries[limited]
                fixed[number] += copies
                found = True
        return found

    def _draft(self, columns: list[_Column]) -> Draft:
        """Give each list a room, and real cases for as long as there are any of the type."""
        cases_left = [iter(cases) for cases in self._of_type]
        rooms_left = [
            iter(np.flatnonzero(self._alike == rooms).tolist()) for rooms in range(len(self._example))
        ]
        start = []
        for column in columns:
            cases = [next(cases_left[own], None) for own in self._type[column.cases]]
            start.append((next(rooms_left[column.rooms]), [case for case in cases if case is not None]))
        return Draft(self._judge, start)

    def solve_whole(self, to_reach: float) -> tuple[Draft | None, bool]:
        """The best whole lists with an objective of `to_reach` or less, if any are found, and whether that is proven.

        The integer program is over every list if there are few enough, and otherwise over those generated.
        """
        every = self._every_list()
        columns = self._columns if every is None else every
        if self._last is not None and columns:
            # A list that costs more than this at the last duals can be in no plan that is good enough.
            signs = np.where(np.arange(len(self._last.duals)) < self._first_room, 1.0, -1.0)
            reduced = [*map(self._cost, columns)] - (signs * self._last.duals) @ self._matrix(columns)
            leeway = to_reach - self._last.value - min(reduced.min(), 0.0) * self._theatre.rooms
            columns = [columns[number] for number in np.flatnonzero(reduced <= leeway + 100 * _TOLERANCE)]
        program = self._new_program(columns, integer=True)
        costs = np.concatenate([self._kept_costs(), np.zeros(len(self._quotas)), [*map(self._cost, columns)]])
        program.add_rows(costs, high=to_reach)
        solution = program.solve(self._limits.phase(gap=0.0))
        proven = every is not None and self._judge.exact and solution.ending in ("optimal", "infeasible")
        if solution.x is None:
            return None, proven
        copies = np.round(solution.x[self._first_room :]).astype(int)
        return self._draft([columns[number] for number in np.repeat(np.arange(len(columns)), copies)]), proven

    def _every_list(self) -> list[_Column] | None:
        """Every list of the cases that count in this stage, or None if there are too many."""
        columns: list[_Column] = []
        counted = np.flatnonzero(self._level <= (np.inf if self._wanted is None else self._wanted))
        for rooms, room in enumerate(self._example.tolist()):
            for cases in self._extensions(room, [], [self._of_type[own] for own in counted]):
                columns.append(self._column(rooms, cases))
                if len(columns) > _MOST_LISTS or self._limits.stopped:
                    return None
        return columns

    def _extensions(self, room: int, cases: list[int], types: list[list[int]]) -> Iterator[list[int]]:
        """Each list that adds to `cases` from `types`, which holds the cases left of each type."""
        fitting = [own for own in types if own and self._judge.fits(room, [*cases, own[0]])]
        for place, own in enumerate(fitting):
            yield [*cases, own[0]]
            yield from self._extensions(room, [*cases, own[0]], [own[1:], *fitting[place + 1 :]])

"""One period's decision, compiled: a multiple knapsack.

    maximise Σ gain[i, t] u[i, t]  subject to  Σ_t u[i, t] ≤ waiting[i],  Σ_i usage[i, j] u[i, t] ≤ free[t, j].

The linear relaxation is rounded and improved by exchanges. Its dual prices then split the distance from the
bound to any decision into losses that are never negative: a job on a day that is not its best, a job left
out, and capacity left idle. A depth-first search, day by day, drops a branch once its losses reach those of
the best decision known. The search is exact unless it runs out of nodes, and says which.

Ties: a job that gains nothing is rejected, and no job stays on a day if it fits on an earlier one that is
as good. Gains are scaled to at most 1, and differences below `tie` are rounding. Usage is a share of capacity.

The kernels make no arrays. They work in the caller's, of which the first `types` rows and `days` columns are in use.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.mdp.decisions.simplex import Basis, inner_kernel, optimise, read_solution, start_basis
from dsopt.solvers.compiled import kernel_with

# Each round of exchanges gains something, so they end by themselves. This guards against rounding.
_MOST_ROUNDS = 1000
# The simplex method may give 2.9999999 jobs for 3.
_NEARLY_WHOLE = 1e-7
# Stands where a day would, for jobs that are not booked. As a plain -1, it would make Numba compile `_place` twice.
_LEFT_OUT = cast(int, np.int64(-1))

# Every kernel above a call compiles its callees again, so a kernel with only one caller may be pasted into it.
_pasted_kernel = kernel_with(inline="always")


class Shortlist(NamedTuple):
    """The problem cut down to the types (rows) and days (columns) that matter, and its answer."""

    kinds: Ints  # Each row's type.
    days: Ints  # Each column's day.
    gain: Floats  # Rows × columns.
    usage: Floats  # Rows × resources.
    waiting: Ints  # Each row's jobs.
    room: Floats  # Columns × resources, before the decision.
    left: Ints  # What the decision in hand leaves of `waiting`.
    free: Floats  # What it leaves of `room`.
    amount: Floats  # The relaxation's answer, rows × columns.
    scarcity: Floats  # The relaxation's prices, columns × resources.
    booked: Ints  # The best decision known, rows × columns.


class Search(NamedTuple):
    """The branch and bound's working arrays. A cell is a row and a column, and each depth settles one cell."""

    trial: Ints  # The decision being built, rows × columns.
    rent: Floats  # What a job pays at the relaxation's prices, rows × columns.
    surplus: Floats  # For each row, its gain less rent on its best day, or 0.
    last_day: Ints  # For each row, the last column that a better decision could use.
    cell_kind: Ints  # For each depth, its row.
    cell_day: Ints  # For each depth, its column.
    clarity: Floats  # For each depth, how clear-cut its count is. It orders a day's cells.
    most: Ints  # For each depth, the largest count that fits.
    lost: Floats  # For each depth, the losses before it.
    base: Floats  # For each depth, the losses after it are base + slope × count.
    slope: Floats


class Workspace(NamedTuple):
    shortlist: Shortlist
    basis: Basis
    search: Search


class _Push(NamedTuple):
    """So many `jobs` of the type `kind` go from `source` to `day`, where they push out `pushed` of the type `other`."""

    kind: int
    jobs: int
    source: int
    day: int
    other: int
    pushed: int


def make_workspace(types: int, days: int, columns: int, resources: int) -> Workspace:
    """Arrays for decisions over `days`, of which at most `columns` are weighed."""
    rows = types + columns * resources
    depths = types * columns + 1
    shortlist = Shortlist(
        kinds=np.empty(types, np.int64),
        days=np.empty(days, np.int64),
        gain=np.empty((types, columns)),
        usage=np.empty((types, resources)),
        waiting=np.empty(types, np.int64),
        room=np.empty((columns, resources)),
        left=np.empty(types, np.int64),
        free=np.empty((columns, resources)),
        amount=np.empty((types, columns)),
        scarcity=np.empty((columns, resources)),
        booked=np.empty((types, columns), np.int64),
    )
    basis = Basis(
        inverse=np.empty((rows, rows)),
        basic=np.empty(rows, np.int64),
        level=np.empty(rows),
        dual=np.empty(rows),
        column=np.empty(rows),
    )
    search = Search(
        trial=np.empty((types, columns), np.int64),
        rent=np.empty((types, columns)),
        surplus=np.empty(types),
        last_day=np.empty(types, np.int64),
        cell_kind=np.empty(depths, np.int64),
        cell_day=np.empty(depths, np.int64),
        clarity=np.empty(depths),
        most=np.empty(depths, np.int64),
        lost=np.empty(depths),
        base=np.empty(depths),
        slope=np.empty(depths),
    )
    return Workspace(shortlist, basis, search)


@inner_kernel
def _fit(usage: Floats, kind: int, free: Floats, day: int, most: int) -> int:
    """How many jobs, up to `most`, there is room for."""
    for resource in range(usage.shape[1]):
        if most * usage[kind, resource] > free[day, resource] and usage[kind, resource] > 0:
            most = max(int(free[day, resource] / usage[kind, resource]), 0)
    return most


@inner_kernel
def _place(usage: Floats, kind: int, free: Floats, day: int, count: int, booked: Ints, left: Ints) -> None:
    """Book `count` jobs, or take them back if it is negative."""
    booked[kind, day] += count
    left[kind] -= count
    for resource in range(usage.shape[1]):
        free[day, resource] -= count * usage[kind, resource]


@inner_kernel
def _fill(days: int, gain: Floats, usage: Floats, kind: int, free: Floats, booked: Ints, left: Ints) -> None:
    """Put a type's waiting jobs on the best days that have room."""
    while left[kind] > 0:
        best = 0.0
        chosen = _LEFT_OUT
        for day in range(days):
            if gain[kind, day] > best and _fit(usage, kind, free, day, left[kind]):
                best = gain[kind, day]
                chosen = day
        if chosen == _LEFT_OUT:
            return
        _place(usage, kind, free, chosen, _fit(usage, kind, free, chosen, left[kind]), booked, left)


@_pasted_kernel
def _worst_placed(days: int, gain: Floats, kind: int, booked: Ints, left: Ints) -> tuple[int, float]:
    """The day of the type's jobs that gain least, and their gain. Jobs that are left out come first, and gain 0."""
    source = _LEFT_OUT
    worst = 0.0
    if left[kind] == 0:
        worst = np.inf
        for day in range(days):
            if booked[kind, day] and gain[kind, day] <= worst:
                source = day
                worst = gain[kind, day]
    return source, worst


@_pasted_kernel
def _make_room(
    usage: Floats, free: Floats, day: int, kind: int, most: int, other: int, held: int
) -> tuple[int, int]:
    """How many of the day's `held` jobs of the `other` type must go for one of `kind`, and how many of those then fit.

    No more than `most` are counted. None fit if pushing out all is not enough.
    """
    needed = 0.0
    for resource in range(usage.shape[1]):
        lacking = usage[kind, resource] - free[day, resource]
        if lacking > 0:
            needed = max(needed, lacking / usage[other, resource])
    if needed > held:
        return 0, 0
    pushed = math.ceil(needed)
    count = most
    for resource in range(usage.shape[1]):
        room = free[day, resource] + pushed * usage[other, resource]
        if count * usage[kind, resource] > room and usage[kind, resource] > 0:
            count = int(room / usage[kind, resource])
    return pushed, count


@_pasted_kernel
def _best_refuge(days: int, gain: Floats, usage: Floats, free: Floats, push: _Push, floor: float) -> int:
    """The best other day with room for the jobs pushed out, if they gain more than `floor` there. Else _LEFT_OUT."""
    kind, count, source, day, other, pushed = push
    refuge = _LEFT_OUT
    for target in range(days if pushed else 0):
        if gain[other, target] > floor and target != day:
            fits = True
            for resource in range(usage.shape[1]):
                vacated = count * usage[kind, resource] if target == source else 0.0
                fits &= pushed * usage[other, resource] <= free[target, resource] + vacated
            if fits:
                refuge = target
                floor = gain[other, target]
    return refuge


@inner_kernel
def _exchange(
    types: int, days: int, gain: Floats, usage: Floats, free: Floats, tie: float, booked: Ints, left: Ints
) -> bool:
    """Move each type's worst-placed jobs to a better day, pushing out others if it pays. True if any moved."""
    moved = False
    for kind in range(types):
        source, worst = _worst_placed(days, gain, kind, booked, left)
        for day in range(days):
            rise = gain[kind, day] - worst
            if rise <= tie:
                continue
            for other in range(types):
                movable = left[kind] if source == _LEFT_OUT else booked[kind, source]
                if booked[other, day] == 0 or other == kind or movable == 0:
                    continue
                pushed, count = _make_room(usage, free, day, kind, movable, other, booked[other, day])
                if count <= 0:
                    continue
                # The jobs pushed out must keep more than this gain each, on another day or rejected.
                floor = gain[other, day] - (count * rise - tie) / pushed if pushed else -1.0
                push = _Push(kind, count, source, day, other, pushed)
                refuge = _best_refuge(days, gain, usage, free, push, max(floor, 0.0))
                if floor < 0 or refuge != _LEFT_OUT:
                    if source != _LEFT_OUT:
                        _place(usage, kind, free, source, -count, booked, left)
                    _place(usage, other, free, day, -pushed, booked, left)
                    _place(usage, kind, free, day, count, booked, left)
                    if refuge != _LEFT_OUT:
                        _place(usage, other, free, refuge, pushed, booked, left)
                    moved = True
    return moved


@inner_kernel
def _charge_rents(types: int, days: int, short: Shortlist, search: Search) -> tuple[float, float]:
    """Work out the rents and surpluses. Returns the bound that they prove, and the best known decision's value."""
    bound = value = 0.0
    for day in range(days):
        for resource in range(short.usage.shape[1]):
            bound += short.scarcity[day, resource] * short.room[day, resource]
    for kind in range(types):
        surplus = 0.0
        for day in range(days):
            rent = 0.0
            for resource in range(short.usage.shape[1]):
                rent += short.scarcity[day, resource] * short.usage[kind, resource]
            search.rent[kind, day] = rent
            search.trial[kind, day] = 0
            surplus = max(surplus, short.gain[kind, day] - rent)
            value += short.gain[kind, day] * short.booked[kind, day]
        search.surplus[kind] = surplus
        bound += surplus * short.waiting[kind]
    return bound, value


@inner_kernel
def _list_cells(types: int, days: int, allowed: float, tie: float, short: Shortlist, search: Search) -> int:
    """List the cells that lose less than `allowed`: by day, and within a day the most clear-cut first. How many."""
    surplus = search.surplus
    last_day = search.last_day
    clarity = search.clarity
    lost = 0.0  # By the types and days that have no cell.
    for kind in range(types):
        last_day[kind] = _LEFT_OUT
        for day in range(days):
            gain = short.gain[kind, day]
            if gain > 0 and surplus[kind] + search.rent[kind, day] - gain < allowed:
                last_day[kind] = day
        if last_day[kind] == _LEFT_OUT:
            lost += surplus[kind] * short.waiting[kind]
    cells = 0
    for day in range(days):
        first = cells
        for kind in range(types):
            gain = short.gain[kind, day]
            loss = surplus[kind] + search.rent[kind, day] - gain
            if gain > 0 and loss < allowed:
                key = abs(loss - surplus[kind]) if last_day[kind] == day else loss
                place = cells
                while place > first and clarity[place - 1] < key - tie:
                    search.cell_kind[place] = search.cell_kind[place - 1]
                    clarity[place] = clarity[place - 1]
                    place -= 1
                search.cell_kind[place] = kind
                clarity[place] = key
                search.cell_day[cells] = day
                cells += 1
        if cells == first:
            for resource in range(short.usage.shape[1]):
                lost += short.scarcity[day, resource] * short.room[day, resource]
    search.lost[0] = lost
    return cells


@inner_kernel
def _branch(
    types: int, days: int, cells: int, allowed: float, step: float, tie: float, nodes: int, work: Workspace
) -> bool:
    """Look for decisions that lose less than `allowed`, each by `step` less than the last. False if out of nodes."""
    short = work.shortlist
    search = work.search
    lost = search.lost
    base = search.base
    slope = search.slope
    most = search.most
    depth = 0
    descending = True
    while depth >= 0:
        if depth == cells:
            if lost[cells] < allowed:
                allowed = lost[cells] - step
                for kind in range(types):
                    for day in range(days):
                        short.booked[kind, day] = search.trial[kind, day]
            depth -= 1
            descending = False
            continue
        kind = search.cell_kind[depth]
        day = search.cell_day[depth]
        held = search.trial[kind, day]
        if descending:
            nodes -= 1
            if nodes < 0:
                return False
            base[depth] = lost[depth]
            slope[depth] = search.surplus[kind] + search.rent[kind, day] - short.gain[kind, day]
            if search.last_day[kind] == day:  # The jobs that are not booked now are left out.
                base[depth] += search.surplus[kind] * short.left[kind]
                slope[depth] -= search.surplus[kind]
            if depth + 1 == cells or search.cell_day[depth + 1] != day:  # The room not used now stays idle.
                slope[depth] -= search.rent[kind, day]
                for resource in range(short.usage.shape[1]):
                    base[depth] += short.scarcity[day, resource] * short.free[day, resource]
            most[depth] = _fit(short.usage, kind, short.free, day, short.left[kind])
            # The counts are tried from the cheap end.
            count = 0 if slope[depth] > tie else most[depth]
        else:
            count = held + 1 if slope[depth] > tie else held - 1
        lost[depth + 1] = base[depth] + slope[depth] * count
        descending = 0 <= count <= most[depth] and lost[depth + 1] < allowed
        change = (count if descending else 0) - held
        _place(short.usage, kind, short.free, day, change, search.trial, short.left)
        depth += 1 if descending else -1
    return True


@inner_kernel
def _shortlist(
    gain: Floats, usage: Floats, order: Ints, waiting: Ints, free: Floats, short: Shortlist
) -> tuple[int, int, bool]:
    """Copy the types and days that matter into `short`. Their numbers, and whether there was space for all."""
    days = gain.shape[1]
    wanted = short.days  # First a flag for each day, which the list of days then overwrites from the front.
    for day in range(days):
        wanted[day] = 0
    requests = rows = columns = 0
    for kind in range(len(order)):
        requests += waiting[kind]
    for rank in range(len(order)):
        kind = order[rank]
        places = seen = 0
        poorest = np.inf
        for day in range(days if waiting[kind] else 0):
            # Of as many days as there are requests, one stays untouched. So no worse day after them is needed.
            if gain[kind, day] > (poorest if seen >= requests else 0.0):
                count = _fit(usage, kind, free, day, waiting[kind])
                if count:
                    places += count
                    seen += 1
                    poorest = min(poorest, gain[kind, day])
                    wanted[day] = 1
        if places:
            short.kinds[rows] = kind
            short.waiting[rows] = min(places, waiting[kind])
            for resource in range(usage.shape[1]):
                short.usage[rows, resource] = usage[kind, resource]
            rows += 1
    complete = True
    for day in range(days):
        if wanted[day] and columns == len(short.room):
            complete = False
        elif wanted[day]:
            short.days[columns] = day
            for resource in range(usage.shape[1]):
                short.room[columns, resource] = free[day, resource]
            for row in range(rows):
                fits = _fit(usage, short.kinds[row], free, day, short.waiting[row])
                short.gain[row, columns] = gain[short.kinds[row], day] if fits else 0.0
                short.amount[row, columns] = 0.0
                short.booked[row, columns] = 0
            columns += 1
    return rows, columns, complete


@inner_kernel
def _take_back(types: int, days: int, waiting: Ints, room: Floats, left: Ints, free: Floats) -> None:
    """Make the jobs left and the free room what they were before any decision."""
    for kind in range(types):
        left[kind] = waiting[kind]
    for day in range(days):
        for resource in range(free.shape[1]):
            free[day, resource] = room[day, resource]


@inner_kernel
def _round_down(
    types: int, days: int, amount: Floats, usage: Floats, free: Floats, booked: Ints, left: Ints
) -> None:
    for kind in range(types):
        for day in range(days):
            if amount[kind, day] > 0.5:
                count = _fit(usage, kind, free, day, min(int(amount[kind, day] + _NEARLY_WHOLE), left[kind]))
                _place(usage, kind, free, day, count, booked, left)


@inner_kernel
def _move_earlier(
    types: int, days: int, gain: Floats, usage: Floats, free: Floats, booked: Ints, left: Ints
) -> None:
    """Apply the rule for ties to a decision. `free` and `left` are as before it."""
    for day in range(days):
        for kind in range(types):
            count = booked[kind, day]
            booked[kind, day] = 0
            for earlier in range(day + 1 if count else 0):
                if count and gain[kind, earlier] >= gain[kind, day]:
                    moved = count if earlier == day else _fit(usage, kind, free, earlier, count)
                    _place(usage, kind, free, earlier, moved, booked, left)
                    count -= moved


@_pasted_kernel
def decide(
    scores: Floats,
    shares: Floats,
    order: Ints,
    requests: Ints,
    space: Floats,
    tie: float,
    node_limit: int,
    work: Workspace,
) -> tuple[int, int, bool]:
    """Book `requests` into `space`, and leave the answer in `work.shortlist`.

    `order` lists the types, best value for their size first. Returns the shortlist's numbers of rows and
    columns, and whether the decision is proven optimal.
    """
    short = work.shortlist
    types, days, complete = _shortlist(scores, shares, order, requests, space, short)
    _, _, gain, usage, waiting, room, left, free, amount, scarcity, booked = short

    start_basis(types, days, waiting, room, work.basis)
    optimise(types, days, gain, usage, tie / 10, work.basis)
    read_solution(types, days, work.basis, amount, scarcity)

    _take_back(types, days, waiting, room, left, free)
    _round_down(types, days, amount, usage, free, booked, left)
    for _round in range(_MOST_ROUNDS):
        for kind in range(types):
            _fill(days, gain, usage, kind, free, booked, left)
        if not _exchange(types, days, gain, usage, free, tie, booked, left):
            break

    bound, value = _charge_rents(types, days, short, work.search)
    allowed = bound - value - tie * bound  # A better decision has losses below this.
    proven = allowed <= 0
    if not proven and node_limit > 0:
        _take_back(types, days, waiting, room, left, free)
        cells = _list_cells(types, days, allowed, tie, short, work.search)
        proven = _branch(types, days, cells, allowed, tie * bound, tie, node_limit, work)

    _take_back(types, days, waiting, room, left, free)
    _move_earlier(types, days, gain, usage, free, booked, left)
    return types, days, proven and complete

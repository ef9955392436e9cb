"""One period's decision, compiled: a multiple-choice knapsack.

    maximise Σ_i score[choice_i]  subject to  Σ_i usage[choice_i, j] ≤ limit[j],  with one option for each component.

First a price is found for each resource, at which the components' favourite options about fill it. Those options
are mended until they fit, and topped up. The prices then split the distance from the bound to any decision into
losses that are never negative: an option that is not its component's favourite, and capacity left idle. A
depth-first search over the closest calls drops a branch once its losses reach those of the best decision known.
The search is exact unless it runs out of nodes, and says which. Any prices of 0 or more keep it valid.

The kernels make no arrays. They work in those of `make_workspace`.
"""

from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.mdp.coupled.problem import ALLOWANCE
from dsopt.mdp.decisions.simplex import inner_kernel, outer_kernel

# The outcomes of `choose`. STUCK means that no decision was found, and not that there is none.
PROVEN = 0
UNPROVEN = 1
STUCK = 2
# Differences below this share of the scores' spread are rounding.
_TIE = 1e-11
# With several resources, each one's price is set in turn, at most this many times.
_PRICE_ROUNDS = 8
_PRICE_STEPS = 60


class Menu(NamedTuple):
    """The options of all components, end to end. Component i has those from `first[i]` to `first[i + 1]`."""

    first: Ints
    score: Floats
    usage: Floats  # Options × resources.
    limit: Floats  # For each resource, its capacity with an allowance for rounding.


class Workspace(NamedTuple):
    choice: Ints  # For each component, its option in the best decision known.
    free: Floats  # For each resource, what the decision in hand leaves.
    prices: Floats  # For each resource.
    net: Floats  # For each option, its score less the price of its usage.
    loss: Floats  # For each option, how far its `net` is below that of its component's favourite.
    trial: Ints  # For each component, its option in the decision being built.
    core: Ints  # The components that the search may change, the closest call first.
    margin: Floats  # For each of those, the loss of its second option.
    lost: Floats  # For each place in the core, the losses of the places after it.
    least: Floats  # Places × resources: the least that the places before it can use.
    most: Floats  # The most.


def make_workspace(components: int, options: int, resources: int) -> Workspace:
    return Workspace(
        choice=np.empty(components, np.int64),
        free=np.empty(resources),
        prices=np.empty(resources),
        net=np.empty(options),
        loss=np.empty(options),
        trial=np.empty(components, np.int64),
        core=np.empty(components + 1, np.int64),
        margin=np.empty(components + 1),
        lost=np.empty(components + 1),
        least=np.empty((components + 1, resources)),
        most=np.empty((components + 1, resources)),
    )


@inner_kernel
def _demand_at(price: float, resource: int, menu: Menu, net: Floats) -> tuple[float, float]:
    """The total `net` and usage of the favourite options, if the resource cost `price` on top of `net`."""
    worth = used = 0.0
    for component in range(len(menu.first) - 1):
        best = -np.inf
        favourite = menu.first[component]
        for option in range(menu.first[component], menu.first[component + 1]):
            value = net[option] - price * menu.usage[option, resource]
            if value > best:
                best = value
                favourite = option
        worth += net[favourite]
        used += menu.usage[favourite, resource]
    return worth, used


@inner_kernel
def _clearing_price(resource: int, menu: Menu, net: Floats, spread: float) -> float:
    """The price at which demand for the resource drops to its limit.

    The bound is convex in the price, and made of straight pieces. Each step goes to where the pieces at the two
    ends of the bracket cross.
    """
    limit = menu.limit[resource]
    cheap_worth, cheap_used = _demand_at(0.0, resource, menu, net)
    if cheap_used <= limit:
        return 0.0
    price = spread / (cheap_used - limit)
    dear_worth, dear_used = _demand_at(price, resource, menu, net)
    for _ in range(_PRICE_STEPS):
        if dear_used <= limit:
            break
        cheap_worth = dear_worth
        cheap_used = dear_used
        price *= 8
        dear_worth, dear_used = _demand_at(price, resource, menu, net)
    if dear_used > limit:  # No price is enough, so no decision fits.
        return 0.0
    for _ in range(_PRICE_STEPS):
        price = max((cheap_worth - dear_worth) / (cheap_used - dear_used), 0.0)
        worth, used = _demand_at(price, resource, menu, net)
        if worth - price * used <= dear_worth - price * dear_used + _TIE * spread:
            break
        if used > limit:
            cheap_worth = worth
            cheap_used = used
        else:
            dear_worth = worth
            dear_used = used
    return price


@inner_kernel
def _set_prices(menu: Menu, work: Workspace, spread: float) -> None:
    options = menu.first[len(menu.first) - 1]
    resources = len(menu.limit)
    for option in range(options):
        work.net[option] = menu.score[option]
    for resource in range(resources):
        work.prices[resource] = 0.0
    settled = 0  # Resources in a row whose price is right, given the others'.
    for turn in range(_PRICE_ROUNDS * resources):
        resource = turn % resources
        old = work.prices[resource]
        for option in range(options if old else 0):
            work.net[option] += old * menu.usage[option, resource]
        new = _clearing_price(resource, menu, work.net, spread)
        for option in range(options if new else 0):
            work.net[option] -= new * menu.usage[option, resource]
        work.prices[resource] = new
        settled = settled + 1 if abs(new - old) <= 1e-4 * old else 1
        if settled == resources:
            return


@inner_kernel
def _take_favourites(menu: Menu, work: Workspace) -> None:
    """Give each component its best option at the prices, and work out the loss of every other."""
    for resource in range(len(menu.limit)):
        work.free[resource] = menu.limit[resource]
    for component in range(len(menu.first) - 1):
        favourite = menu.first[component]
        for option in range(favourite + 1, menu.first[component + 1]):
            if work.net[option] > work.net[favourite]:
                favourite = option
        for option in range(menu.first[component], menu.first[component + 1]):
            work.loss[option] = work.net[favourite] - work.net[option]
        work.choice[component] = favourite
        for resource in range(len(menu.limit)):
            work.free[resource] -= menu.usage[favourite, resource]


@inner_kernel
def swap_usage(usage: Floats, old: int, new: int, free: Floats) -> None:
    """Update `free` for a component that changes its option."""
    for resource in range(len(free)):
        free[resource] += usage[old, resource] - usage[new, resource]


@inner_kernel
def _overuse(free: Floats) -> bool:
    for resource in range(len(free)):  # noqa: SIM110 (Numba compiles no generator)
        if free[resource] < 0:
            return True
    return False


@inner_kernel
def _change_cost(old: int, new: int, mending: bool, tie: float, menu: Menu, work: Workspace) -> float:
    """The loss that a change of option adds for each unit of good that it does, or inf if it does none.

    While `mending`, the good is overuse removed. Afterwards it is score gained, by a change that fits.
    """
    good = 0.0 if mending else menu.score[new] - menu.score[old]
    if not mending and good <= tie:
        return np.inf
    for resource in range(len(menu.limit)):
        before = work.free[resource]
        after = before + menu.usage[old, resource] - menu.usage[new, resource]
        if mending:
            good += (min(after, 0.0) - min(before, 0.0)) / (abs(menu.limit[resource]) + 1e-9)
        elif after < 0:
            return np.inf
    if mending and good <= 1e-14:
        return np.inf
    return (work.loss[new] - work.loss[old]) / good


@inner_kernel
def _make_cheapest_changes(mending: bool, tie: float, menu: Menu, work: Workspace) -> bool:
    """Make the cheapest change of one option, and all that are as cheap. False if there is none."""
    cheapest = np.inf
    start = 0
    for component in range(len(menu.first) - 1):
        old = work.choice[component]
        for new in range(menu.first[component], menu.first[component + 1]):
            if new != old:
                cost = _change_cost(old, new, mending, tie, menu, work)
                if cost < cheapest:
                    cheapest = cost
                    start = component
    if cheapest == np.inf:
        return False
    for component in range(start, len(menu.first) - 1):
        for new in range(menu.first[component], menu.first[component + 1]):
            old = work.choice[component]
            if new != old and _change_cost(old, new, mending, tie, menu, work) <= cheapest:
                swap_usage(menu.usage, old, new, work.free)
                work.choice[component] = new
        if mending and not _overuse(work.free):
            break
    return True


@inner_kernel
def _total_loss(menu: Menu, work: Workspace) -> float:
    """How far the decision in hand is below the bound."""
    total = 0.0
    for resource in range(len(menu.limit)):
        total += work.prices[resource] * work.free[resource]
    for component in range(len(menu.first) - 1):
        total += work.loss[work.choice[component]]
    return total


@inner_kernel
def _pick_core(allowed: float, room: int, menu: Menu, work: Workspace) -> tuple[int, bool]:
    """List at most `room` components that have two options within `allowed`. How many, and whether that is all.

    `trial` gets the only such option of each component that has one, and else its option in the best decision.
    """
    size = close_calls = 0
    for component in range(len(menu.first) - 1):
        favourite = -1
        margin = np.inf
        for option in range(menu.first[component], menu.first[component + 1]):
            if favourite < 0 and work.loss[option] == 0:
                favourite = option
            else:
                margin = min(margin, work.loss[option])
        work.trial[component] = work.choice[component] if margin < allowed else favourite
        if margin < allowed:
            close_calls += 1
            place = size
            while place > 0 and work.margin[place - 1] > margin:
                work.margin[place] = work.margin[place - 1]
                work.core[place] = work.core[place - 1]
                place -= 1
            work.margin[place] = margin
            work.core[place] = component
            size = min(size + 1, room)
    return size, size == close_calls


@inner_kernel
def _open_core(size: int, allowed: float, menu: Menu, work: Workspace) -> None:
    """Take the core's options back, and work out what the search needs to know of the rest."""
    resources = len(menu.limit)
    for resource in range(resources):
        work.free[resource] = menu.limit[resource]
        work.least[0, resource] = work.most[0, resource] = 0.0
    for place in range(size):
        component = work.core[place]
        work.trial[component] = -1
        for resource in range(resources):
            least, most = np.inf, -np.inf
            for option in range(menu.first[component], menu.first[component + 1]):
                if work.loss[option] < allowed:
                    least = min(least, menu.usage[option, resource])
                    most = max(most, menu.usage[option, resource])
            work.least[place + 1, resource] = work.least[place, resource] + least
            work.most[place + 1, resource] = work.most[place, resource] + most
    work.lost[size] = 0.0
    for component in range(len(menu.first) - 1):
        if work.trial[component] >= 0:
            work.lost[size] += work.loss[work.trial[component]]
            for resource in range(resources):
                work.free[resource] -= menu.usage[work.trial[component], resource]


@inner_kernel
def _next_option(component: int, after: int, menu: Menu, loss: Floats) -> int:
    """The component's option that follows `after` in order of loss, or -1. An `after` of -1 gives the first."""
    found = -1
    for option in range(menu.first[component], menu.first[component + 1]):
        later = after < 0 or loss[option] > loss[after] or (loss[option] == loss[after] and option > after)
        if later and (found < 0 or loss[option] < loss[found]):
            found = option
    return found


@inner_kernel
def _least_idle_loss(place: int, work: Workspace) -> float:
    """The price of the capacity that stays idle whatever the places before this one choose. inf if none fit."""
    idle = 0.0
    for resource in range(len(work.free)):
        if work.free[resource] < work.least[place, resource]:
            return np.inf
        idle += work.prices[resource] * max(work.free[resource] - work.most[place, resource], 0.0)
    return idle


@inner_kernel
def _branch(
    size: int, allowed: float, tie: float, nodes: int, menu: Menu, work: Workspace
) -> tuple[bool, bool]:
    """Look for decisions that lose less than `allowed`, settling the core from its last place to its first.

    Returns whether one was found, and whether the search was finished.
    """
    found = False
    place = size - 1
    while place < size:
        component = work.core[place]
        old = work.trial[component]
        new = _next_option(component, old, menu, work.loss)
        if new >= 0 and work.lost[place + 1] + work.loss[new] >= allowed:
            new = -1
        work.trial[component] = new
        for resource in range(len(work.free)):
            work.free[resource] += menu.usage[old, resource] if old >= 0 else 0.0
            work.free[resource] -= menu.usage[new, resource] if new >= 0 else 0.0
        if new < 0:
            place += 1
            continue
        nodes -= 1
        if nodes < 0:
            return found, False
        work.lost[place] = work.lost[place + 1] + work.loss[new]
        lost = work.lost[place] + _least_idle_loss(place, work)
        if lost < allowed and place > 0:
            place -= 1
        elif lost < allowed:
            found = True
            allowed = lost - tie
            for other in range(len(menu.first) - 1):
                work.choice[other] = work.trial[other]
    return found, True


@inner_kernel
def _spread(menu: Menu) -> float:
    """The most that one component's choice can change the score, or 1 if none can."""
    spread = 0.0
    for component in range(len(menu.first) - 1):
        low = high = menu.score[menu.first[component]]
        for option in range(menu.first[component] + 1, menu.first[component + 1]):
            low = min(low, menu.score[option])
            high = max(high, menu.score[option])
        spread = max(spread, high - low)
    return spread if spread > 0 else 1.0


@outer_kernel
def choose(menu: Menu, work: Workspace, node_limit: int) -> int:
    """Leave the best decision found in `work.choice`. Returns PROVEN, UNPROVEN or STUCK."""
    spread = _spread(menu)
    tie = _TIE * spread
    _set_prices(menu, work, spread)
    _take_favourites(menu, work)
    # Every change does some good, so this ends. Once the decision fits, it goes on fitting.
    while _make_cheapest_changes(_overuse(work.free), tie, menu, work):
        pass
    fits = not _overuse(work.free)
    for resource in range(len(menu.limit)):
        # The limit's allowance for rounding is idle in every decision, and is no loss.
        tie += 3 * ALLOWANCE * work.prices[resource] * abs(menu.limit[resource])
    allowed = _total_loss(menu, work) - tie if fits else np.inf
    if allowed <= 0:
        return PROVEN
    # A search of few nodes could not get to the bottom of a large core.
    size, whole = _pick_core(allowed, int(2 * (node_limit + 1) ** 0.5), menu, work)
    _open_core(size, allowed, menu, work)
    finished = True
    if size:
        found, finished = _branch(size, allowed, tie, node_limit, menu, work)
        fits |= found
    elif work.lost[0] + _least_idle_loss(size, work) < allowed:
        for component in range(len(menu.first) - 1):
            work.choice[component] = work.trial[component]
        fits = True
    if not fits:
        return STUCK
    return PROVEN if finished and whole else UNPROVEN

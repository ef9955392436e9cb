"""Improve a knapsack's decision where options of two components have a joint score, compiled.

That makes the problem a quadratic knapsack. Where there are few decisions, all are tried. Otherwise a local search
makes the best change to the options of any two components, until none helps. Both keep within capacity.
"""

import numpy as np

from dsopt.arguments import Floats
from dsopt.mdp.coupled.knapsack import Menu, Workspace, swap_usage
from dsopt.mdp.decisions.simplex import inner_kernel, outer_kernel

# Gains below this share of the largest score are rounding.
_TIE = 1e-10
_FEW_DECISIONS = 3000


@inner_kernel
def _fill_worth(menu: Menu, joint: Floats, work: Workspace) -> float:
    """Set `work.net` to each option's score beside the other components' choices. Returns the largest in size."""
    largest = 0.0
    for option in range(menu.first[len(work.choice)]):
        work.net[option] = menu.score[option]
        for other in range(len(work.choice)):
            work.net[option] += joint[option, work.choice[other]]
        largest = max(largest, abs(work.net[option]))
    return largest


@inner_kernel
def _both_fit(usage: Floats, old_a: int, new_a: int, old_b: int, new_b: int, free: Floats) -> bool:
    for resource in range(len(free)):
        freed = usage[old_a, resource] + usage[old_b, resource]
        if usage[new_a, resource] + usage[new_b, resource] > free[resource] + freed:
            return False
    return True


@inner_kernel
def _change_in_twos(menu: Menu, joint: Floats, work: Workspace) -> None:
    choice = work.choice
    worth = work.net
    for resource in range(len(menu.limit)):
        work.free[resource] = menu.limit[resource]
        for component in range(len(choice)):
            work.free[resource] -= menu.usage[choice[component], resource]
    while True:
        tie = _TIE * _fill_worth(menu, joint, work)
        best_gain = 0.0
        best = (-1, -1, -1, -1)
        for a in range(len(choice)):
            for b in range(a):
                old_a = choice[a]
                old_b = choice[b]
                for new_a in range(menu.first[a], menu.first[a + 1]):
                    for new_b in range(menu.first[b], menu.first[b + 1]):
                        gain = worth[new_a] - worth[old_a] + worth[new_b] - worth[old_b]
                        # Each worth took the other component to keep its old option.
                        gain += (
                            joint[new_a, new_b]
                            - joint[new_a, old_b]
                            - joint[old_a, new_b]
                            + joint[old_a, old_b]
                        )
                        if gain > best_gain + tie and _both_fit(
                            menu.usage, old_a, new_a, old_b, new_b, work.free
                        ):
                            best_gain = gain
                            best = (a, new_a, b, new_b)
        if best_gain == 0:
            return
        a, new_a, b, new_b = best
        swap_usage(menu.usage, choice[a], new_a, work.free)
        swap_usage(menu.usage, choice[b], new_b, work.free)
        choice[a] = new_a
        choice[b] = new_b


@inner_kernel
def _take_if_fits(component: int, option: int, menu: Menu, work: Workspace) -> bool:
    """`work.most[i]` is the usage of the components before i, and `work.least[i]` the least that the others need."""
    for resource in range(len(menu.limit)):
        used = work.most[component, resource] + menu.usage[option, resource]
        if used + work.least[component + 1, resource] > menu.limit[resource]:
            return False
        work.most[component + 1, resource] = used
    return True


@inner_kernel
def _try_all(menu: Menu, joint: Floats, work: Workspace) -> None:
    """Go through the decisions like an odometer. `work.lost[i]` holds the total score of the components before i."""
    count = len(work.choice)
    trial = work.trial
    total = work.lost
    tie = _TIE * _fill_worth(menu, joint, work)
    for resource in range(len(menu.limit)):
        work.most[0, resource] = work.least[count, resource] = 0.0
        for component in range(count - 1, -1, -1):
            least = np.inf
            for option in range(menu.first[component], menu.first[component + 1]):
                least = min(least, menu.usage[option, resource])
            work.least[component, resource] = work.least[component + 1, resource] + least
    best = -np.inf
    total[0] = 0.0
    component = 0
    trial[0] = -1
    while component >= 0:
        trial[component] += 1
        option = trial[component]
        if option == menu.first[component + 1]:
            component -= 1
        elif _take_if_fits(component, option, menu, work):
            total[component + 1] = total[component] + menu.score[option]
            for earlier in range(component):
                total[component + 1] += joint[option, trial[earlier]]
            if component + 1 < count:
                component += 1
                trial[component] = menu.first[component] - 1
            elif total[count] > best + tie:
                best = total[count]
                for settled in range(count):
                    work.choice[settled] = trial[settled]


@outer_kernel
def exchange(menu: Menu, joint: Floats, work: Workspace) -> None:
    """Improve `work.choice`, which must fit. `joint` is options × options, symmetric, and 0 within a component."""
    decisions = 1.0
    for component in range(len(work.choice)):
        decisions *= menu.first[component + 1] - menu.first[component]
    if decisions <= _FEW_DECISIONS:
        _try_all(menu, joint, work)
    else:
        _change_in_twos(menu, joint, work)

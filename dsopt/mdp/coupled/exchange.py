"""Improve a knapsack's decision where options of two components have a joint score, compiled.

That makes the problem a quadratic knapsack. This is a local search: it makes the best change to the options of any
two components, until none helps. So it keeps within capacity, but proves nothing beyond two components.
"""

from dsopt.arguments import Floats
from dsopt.mdp.coupled.knapsack import Menu, Workspace, swap_usage
from dsopt.mdp.decisions.simplex import inner_kernel, outer_kernel

# Gains below this share of the largest score are rounding.
_TIE = 1e-10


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


@outer_kernel
def exchange(menu: Menu, joint: Floats, work: Workspace) -> None:
    """Improve `work.choice`, which must fit. `joint` is options × options, symmetric, and 0 within a component."""
    choice, worth = work.choice, work.net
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
                old_a, old_b = choice[a], choice[b]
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

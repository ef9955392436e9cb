"""The compiled simulator of a policy of scores, for tabular components. `Simulator` is the way in.

Each component draws one random number in each period, hashed from the run, the period and the component. So all
policies meet the same numbers, and they are those of the plain evaluator in `evaluate.py`.
"""

from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.mdp.coupled.exchange import exchange
from dsopt.mdp.coupled.knapsack import STUCK, UNPROVEN, Menu, Workspace, choose, make_workspace
from dsopt.mdp.coupled.problem import CoupledProblem, limit_of
from dsopt.mdp.coupled.tables import Tables, tables_of
from dsopt.mdp.decisions.hashing import as_uniform, stir
from dsopt.mdp.decisions.simplex import inner_kernel, outer_kernel
from dsopt.solvers.limits import Limits

# The kernel returns to Python after about this many options, so that it can be stopped.
_STRIDE = 500_000


class Rule(NamedTuple):
    """The policy. Component i's score for a pair is `scores[pair + shift[i]]`, as copies may differ in theirs."""

    scores: Floats
    shift: Ints
    joint: Floats  # For each two entries of `scores`, what taking both adds. It is empty for most policies.


class Played(NamedTuple):
    """What one run did."""

    pairs: Ints  # Periods × components: the state and action of each.
    unproven: int  # Decisions whose search ran out of nodes.


class StuckError(Exception):
    """The compiled search found no decision that fits. The plain evaluator can tell whether there is one."""


@inner_kernel
def _pick(chances: Floats, first: int, last: int, uniform: float) -> int:
    """The first place from `first` to `last` - 1 at which the chances add up to more than `uniform`."""
    total = 0.0
    for place in range(first, last - 1):
        total += chances[place]
        if total > uniform:
            return place
    return last - 1


@outer_kernel
def _draw_start(tables: Tables, stream: int, run: int, states: Ints) -> None:
    key = stir(stir(np.uint64(stream), run), np.int64(0))  # type: ignore[arg-type]
    for component in range(len(states)):
        table = tables.table[component]
        uniform = as_uniform(stir(key, component))
        states[component] = _pick(
            tables.weights, tables.first_state[table], tables.first_state[table + 1], uniform
        )


@inner_kernel
def _fill_menu(tables: Tables, rule: Rule, states: Ints, menu: Menu) -> None:
    option = 0
    for component in range(len(states)):
        for pair in range(tables.first_pair[states[component]], tables.first_pair[states[component] + 1]):
            menu.score[option] = rule.scores[pair + rule.shift[component]]
            for resource in range(len(menu.limit)):
                menu.usage[option, resource] = tables.usage[pair, resource]
            option += 1
        menu.first[component + 1] = option


@inner_kernel
def _fill_joint(tables: Tables, rule: Rule, states: Ints, menu: Menu, joint: Floats) -> None:
    """Copy the joint scores of the menu's options."""
    for a in range(len(states)):
        to_row = tables.first_pair[states[a]] + rule.shift[a] - menu.first[a]
        for b in range(len(states)):
            to_column = tables.first_pair[states[b]] + rule.shift[b] - menu.first[b]
            for row in range(menu.first[a], menu.first[a + 1]):
                for column in range(menu.first[b], menu.first[b + 1]):
                    joint[row, column] = rule.joint[row + to_row, column + to_column]


@outer_kernel
def _advance(
    tables: Tables,
    rule: Rule,
    menu: Menu,
    joint: Floats,
    work: Workspace,
    node_limit: int,
    stream: int,
    run: int,
    first: int,
    states: Ints,
    pairs: Ints,
) -> int:
    """Simulate a period for each row of `pairs`, from period `first` on, and move `states` along.

    Returns the number of unproven decisions, or -1 if the search got stuck.
    """
    run_key = stir(np.uint64(stream), run)
    unproven = 0
    for row in range(len(pairs)):
        _fill_menu(tables, rule, states, menu)
        outcome = choose(menu, work, node_limit)
        if outcome == STUCK:
            return -1
        if outcome == UNPROVEN:
            unproven += 1
        if len(joint):
            _fill_joint(tables, rule, states, menu, joint)
            exchange(menu, joint, work)
        next_key = stir(run_key, first + row + 1)
        for component in range(len(states)):
            pair = tables.first_pair[states[component]] + work.choice[component] - menu.first[component]
            pairs[row, component] = pair
            uniform = as_uniform(stir(next_key, component))
            move = _pick(tables.chance, tables.first_move[pair], tables.first_move[pair + 1], uniform)
            states[component] = tables.target[move]
    return unproven


class Simulator:
    """Runs one policy on one problem. It is not for two threads at once."""

    def __init__(self, problem: CoupledProblem, rule: Rule, node_limit: int, limits: Limits) -> None:
        self._tables = tables = tables_of(problem)
        components = len(tables.table)
        resources = len(problem.capacity)
        most_actions = np.maximum.reduceat(np.diff(tables.first_pair), tables.first_state[:-1])
        options = int(most_actions[tables.table].sum())
        menu = Menu(
            first=np.zeros(components + 1, np.int64),
            score=np.empty(options),
            usage=np.empty((options, resources)),
            limit=limit_of(problem),
        )
        joint = np.empty((options, options) if len(rule.joint) else (0, 0))
        self._arguments = (
            tables,
            rule,
            menu,
            joint,
            make_workspace(components, options, resources),
            node_limit,
        )
        self._stride = max(_STRIDE // (options * resources + joint.size + node_limit), 1)
        self._limits = limits

    def drawn_start(self, stream: int, run: int) -> Ints:
        """Each component's state in period 0, drawn from its weights and numbered as in `Tables`."""
        states = np.empty(len(self._tables.table), np.int64)
        _draw_start(self._tables, stream, run, states)
        return states

    def play(self, stream: int, run: int, periods: int, start: Ints) -> Played | None:
        """One run from `start`, or None if the limits stop it."""
        states = start.copy()
        pairs = np.empty((periods, len(states)), np.int64)
        unproven = 0
        for first in range(0, periods, self._stride):
            if self._limits.stopped:
                return None
            count = _advance(
                *self._arguments, stream, run, first, states, pairs[first : first + self._stride]
            )
            if count < 0:
                raise StuckError
            unproven += count
        return Played(pairs, unproven)

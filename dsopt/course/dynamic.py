"""Checks for lesson 5. Optima come from trying every policy, vertex or decision."""

from itertools import combinations, product

import numpy as np

from dsopt import mdp
from dsopt.arguments import Floats
from dsopt.course.marking import Answer, Exercise, ask, close, expect, hint, number, numbers

_STATES = 5
_ACTIONS = 3


def _process(seed: int) -> tuple[Floats, Floats]:
    """Rewards and transitions. Some values are negative, so that a stray sign constraint shows."""
    random = np.random.default_rng(seed)
    reward = random.uniform(0, 10, (_STATES, _ACTIONS)) - 4 * np.arange(_STATES)[:, None]
    return reward, random.dirichlet(np.full(_STATES, 0.3), (_STATES, _ACTIONS))


def _policy_values(reward: Floats, transition: Floats, discount: float) -> Floats:
    """A row for every stationary policy."""
    states = np.arange(_STATES)
    policies = np.array(list(product(range(_ACTIONS), repeat=_STATES)))
    systems = np.eye(_STATES) - discount * transition[states, policies]
    return np.linalg.solve(systems, reward[states, policies][..., None])[..., 0]


def _optimal_values(answer: Answer) -> str:
    for seed, discount in enumerate((0.6, 0.99)):
        reward, transition = _process(seed)
        given = numbers(ask(answer, reward, transition, discount), (_STATES,), "The values")
        values = _policy_values(reward, transition, discount)
        best = values.max(axis=0)
        mistakes = {
            "These are rewards, so take the maximum over the actions.": values.min(axis=0),
            "That is one step only. Repeat it until the values settle.": reward.max(axis=1),
        }
        advice = (
            "It was right at a lower discount, so you stop too soon: use the error bound, not a fixed count."
            if seed
            else "transition @ values is the expected next value for each state and action."
        )
        state = int(np.abs(given - best).argmax())
        expect(
            abs(given[state] - best[state]) <= 1e-3,
            f"At discount={discount:g} the best policy earns {best[state]:.6g} from state {state}, and you have "
            f"{given[state]:.6g}. {hint(given, mistakes, advice)}",
        )
    return f"Your values are those of the best of all {_ACTIONS**_STATES} policies."


def _approximate_values(answer: Answer) -> str:
    basis = np.c_[np.ones(_STATES), np.arange(_STATES)]
    discount = 0.9
    for seed, weights in product((2, 3), (np.eye(_STATES)[0], np.eye(_STATES)[-1])):
        reward, transition = _process(seed)
        given = ask(answer, reward, transition, discount, basis, weights)
        given = numbers(given, (2,), "The coefficients (one per column of the basis)")
        rows = (basis[:, None] - discount * transition @ basis).reshape(-1, 2)
        floors = reward.ravel()
        state, action = divmod(int((rows @ given - floors).argmin()), _ACTIONS)
        expect(
            np.all(rows @ given >= floors - 1e-5),
            f"In state {state}, action {action} earns more than your value allows, so it is no upper bound. "
            "linprog takes rows of the form ≤, so negate both sides.",
        )
        corners = np.array(
            [np.linalg.solve(rows[[*two]], floors[[*two]]) for two in combinations(range(len(rows)), 2)]
        )
        least = (corners[np.all(corners @ rows.T >= floors - 1e-8, axis=1)] @ basis.T @ weights).min()
        advice = (
            "Coefficients may be negative, but linprog keeps them at 0 or more unless bounds=(None, None)."
            if abs(given).min() < 1e-9
            else "The objective is weights @ basis @ coefficients."
        )
        value = weights @ basis @ given
        expect(
            close(value, least), f"Your bound, {value:.5g}, is valid, but {least:.5g} is possible. {advice}"
        )
    return "Your values satisfy every Bellman inequality, and no vertex of the program is lower."


def _relaxed_profit(problem: mdp.AdmissionProblem, price: float) -> float:
    """The best of all rules 'admit these types', by adding up expected cash night after night."""
    nights = np.arange(400)
    stays = np.arange(1, problem.durations.shape[1] + 1)
    profits = []
    for admitted in product((0, 1), repeat=problem.types):
        cash = price * problem.capacity[0] * (nights >= 1)
        for kind, stay in product(np.flatnonzero(admitted), stays):
            flow = problem.mean_arrivals[kind] * problem.durations[kind, stay - 1]
            cash = cash + flow * (problem.reward[kind] * (nights > stay) - price * np.minimum(nights, stay))
        profits.append(problem.discount**nights @ cash)
    return float(max(profits))


def _lagrangian_bound(answer: Answer) -> str:
    problem = mdp.AdmissionProblem(
        arrivals=np.array([[0.3, 0.3, 0.4], [0.2, 0.8, 0]]),
        durations=np.array([[0.6, 0.4, 0, 0], [0.1, 0.2, 0.3, 0.4]]),
        usage=np.ones(2),
        capacity=np.array([2.0]),
        reward=np.array([90.0, 60.0]),
        reject_cost=np.zeros(2),
        discount=0.9,
    )
    for price, advice in (
        (0.0, "At this price only the gains count. Requests come from day 1, so the days weigh α / (1 − α)."),
        (
            10.0,
            "It was right at a price of 0. Charge each patient for h nights, and credit the price of all beds.",
        ),
        (40.0, "At this price one type no longer pays its way. The relaxed ward may turn it away."),
    ):
        given = number(ask(answer, problem, price), "The bound")
        relaxed = _relaxed_profit(problem, price)
        expect(
            close(given, relaxed),
            f"At price={price:g} you have {given:.5g}, but the relaxed ward earns {relaxed:.5g}. {advice}",
        )
    return "It equals the relaxed ward's best profit, added up night by night."


def _admit(answer: Answer) -> str:
    random = np.random.default_rng(6)
    for _ in range(40):
        requests = random.integers(0, 4, 3)
        free = int(random.integers(0, 7))
        scores = random.integers(-5, 10, 3)
        given = numbers(ask(answer, requests, free, 1.0 * scores), (3,), "The decision")
        case = (
            f"With requests {requests.tolist()}, {free} free beds and scores {scores.tolist()} you admit "
            f"[{', '.join(f'{count:g}' for count in given)}]."
        )
        options = np.array(list(product(*(range(count + 1) for count in requests))))
        expect(
            (options == given).all(axis=1).any(), f"{case} Admit whole patients, and only those who asked."
        )
        expect(given.sum() <= free, f"{case} That overbooks: count down the free beds as you go.")
        expect(
            not given[scores < 0].any(), f"{case} A negative score means that the bed is worth more empty."
        )
        best = (options[options.sum(axis=1) <= free] @ scores).max()
        expect(
            given @ scores == best,
            f"{case} A total score of {best} is possible. Take the highest scores first.",
        )
    return "No other decision has a higher total score, in any of the cases tried."


EXERCISES = (
    Exercise(
        _optimal_values, "begin with zeros, and repeat (reward + discount * transition @ values).max(axis=1)."
    ),
    Exercise(
        _approximate_values, "basis[:, None] - discount * transition @ basis has a row per state and action."
    ),
    Exercise(_lagrangian_bound, "`gain_and_nights` gives g and h, and problem.mean_arrivals gives m."),
    Exercise(_admit, "np.argsort(-scores) lists the types from the best down."),
)

"""The days that the appointment and multi-server explorers play. The families' own `evaluate` runs the clock."""

import numpy as np
from scipy import stats

from dsopt import appointments, multiserver
from dsopt.appointments.problem import Durations
from dsopt.arguments import Floats
from dsopt.errors import InputError
from dsopt.uncertainty import MeanSupport, Scenarios, Wasserstein
from dsopt.widgets.frame.day import PlayedDay

SAMPLED = "A sampled day"
WORST = "A worst-case day"
WORST_SCENARIO = "One of the worst scenarios"
_WITNESS_SECONDS = 10


def sampled_day(
    problem: appointments.Problem,
    arrivals: Floats,
    number: int,
    *,
    truth: Durations | None = None,
    unit: str = "minutes",
) -> PlayedDay:
    """`truth` is what the durations are drawn to fit, if that is more than the problem knows."""
    durations, source = _draw(truth or problem.durations, np.random.default_rng(number))
    played = appointments.evaluate(problem, arrivals, durations[None])
    return _one_server(problem, arrivals, durations, played, 0, f"Sampled day {number + 1}, {source}.", unit)


def worst_day(
    problem: appointments.Problem, arrivals: Floats, number: int, *, unit: str = "minutes"
) -> PlayedDay:
    """The days of the worst distribution in turn, starting with the one that adds most to the expected cost."""
    witness = appointments.worst_case(problem, arrivals, time_limit=_WITNESS_SECONDS, progress=False).witness
    if witness is None:
        raise InputError(
            "The method for this problem bounds the worst case, but gives no days that reach the bound."
        )
    played = appointments.evaluate(problem, arrivals, witness)
    shares = witness.weights * played.costs
    order = np.argsort(-shares, kind="stable")[: max(int((shares > 1e-3 * shares.sum()).sum()), 1)]
    day = order[number % len(order)]
    title = (
        f"Worst-case day {number % len(order) + 1} of {len(order)}. The worst distribution gives it a chance of "
        f"{100 * witness.weights[day]:.2g}%, and it makes up "
        f"{shares[day] / (shares.sum() or 1):.0%} of the expected cost."
    )
    return _one_server(problem, arrivals, witness.samples[day], played, day, title, unit)


def _draw(known: Durations, random: np.random.Generator) -> tuple[Floats, str]:
    if isinstance(known, Scenarios | Wasserstein):
        return random.choice(known.samples, p=known.weights), "one of the past days"
    if isinstance(known, MeanSupport):
        width = known.high - known.low
        share = np.clip((known.mean - known.low) / np.where(width > 0, width, 1), 1e-9, 1 - 1e-9)
        durations = known.low + width * random.beta(4 * share, 4 * (1 - share))
        return durations, "with beta durations on the given ranges, and everybody present"
    spread = np.where(known.std > 0, known.std, 1)
    correlation = np.nan_to_num(getattr(known, "cov", np.diag(spread**2))) / np.outer(spread, spread)
    levels = stats.norm.cdf(
        random.multivariate_normal(np.zeros(known.size), correlation, check_valid="ignore")
    )
    varies = (known.std > 0) & (known.mean > 0)
    shape = np.where(varies, known.mean / spread, 1) ** 2
    durations = np.where(varies, stats.gamma.ppf(levels, shape) * known.mean / shape, known.mean)
    return durations, "with gamma durations of the given means and spreads"


def _one_server(
    problem: appointments.Problem,
    arrivals: Floats,
    durations: Floats,
    played: appointments.Evaluation,
    day: int,
    title: str,
    unit: str,
) -> PlayedDay:
    starts = arrivals + played.waits[day]
    summary = (
        f"Waiting adds up to {_amount(played.waits[day].sum(), unit)}, and overtime is "
        f"{_amount(played.overtimes[day], unit)}. The day costs {played.costs[day]:,.1f}."
    )
    names = [f"Person {person + 1}" for person in range(problem.size)]
    closing = np.full(problem.size, problem.horizon)
    return PlayedDay(title, names, arrivals, starts, starts + durations, closing, summary, unit)


def worst_scenario(
    problem: multiserver.Problem, plan: multiserver.Plan, number: int, *, unit: str = "hours"
) -> PlayedDay:
    """The scenarios in turn, starting with the one in which a server ends latest for its hours."""
    finishes = multiserver.evaluate(problem, plan).finishes
    order = np.argsort((problem.capacity[plan.assignment] - finishes).min(axis=1), kind="stable")
    place = number % len(order)
    title = f"Number {place + 1} of the {len(order)} scenarios, counted from the one that ends latest."
    return many_servers(problem, plan, problem.durations.samples[order[place]], title, unit)


def many_servers(
    problem: multiserver.Problem, plan: multiserver.Plan, durations: Floats, title: str, unit: str
) -> PlayedDay:
    assert plan.sequences is not None and plan.arrivals is not None and plan.assignment is not None
    played = multiserver.evaluate(problem, plan, durations[None])
    jobs = [job for sequence in plan.sequences for job in sequence]
    arrivals = plan.arrivals[jobs]
    waits = played.waits[0, jobs]
    servers = plan.assignment[jobs]
    summary = (
        f"Overtime adds up to {_amount(played.overtimes.sum(), unit)}, and the longest wait is "
        f"{_amount(waits.max(), unit)}. The day {'breaks a limit' if played.risk.mean else 'keeps every limit'}."
    )
    names = [f"Room {server + 1}, job {job + 1}" for server, job in zip(servers, jobs, strict=True)]
    ends = played.finishes[0, jobs]
    closing = problem.capacity[servers]
    return PlayedDay(title, names, arrivals, arrivals + waits, ends, closing, summary, unit)


def _amount(value: float, unit: str) -> str:
    return f"{value:,.1f} {unit}".strip()

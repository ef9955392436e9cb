"""Run a method on a `CoupledProblem`, score its policy, and say what is proven."""

import math
import warnings

from dsopt.errors import DsoptWarning
from dsopt.mdp.coupled.methods import TABLE
from dsopt.mdp.coupled.policy import myopic_policy
from dsopt.mdp.coupled.problem import CoupledProblem, NoActionFitsError, is_tabular, require_playable
from dsopt.mdp.coupled.scoring import Outcome, Runner, Setting, play, summarised
from dsopt.mdp.evaluate import Decides, Evaluation, periods_for, require_runs
from dsopt.mdp.paper.constraint_generation import UnboundedError
from dsopt.mdp.randomness import stream_of
from dsopt.mdp.result import Found, Solution, chance_excess, simulation_caveats
from dsopt.solvers.choice import OWN
from dsopt.solvers.limits import Limits
from dsopt.solvers.method_table import Options, Settings
from dsopt.solvers.verdict import judge

# When time is up, the first two runs may still take this many seconds. Failing that, they are cut to a few periods.
_GRACE = 0.4
_FEW_PERIODS = 3
# By default runs × components is held to this. Many components average out, so they need fewer runs.
_COMPILED_MOVES = 400_000
_PLAIN_MOVES = 1000


def solve(problem: CoupledProblem, method: str, options: Options | None, limits: Limits) -> Solution:
    settings = TABLE.settings(method, options)
    require_playable(problem)
    setting = Setting(
        stream_of(limits.seed), periods_for(problem, settings["periods"]), settings["node_limit"]
    )
    runs = require_runs(settings["runs"] or _usual_runs(problem), setting.periods, len(problem.capacity))
    TABLE.require(method, problem, limits.solver)
    # Value iteration needs no simulation afterwards, so it may have all the time.
    search = limits.main_phase((1.0 if method == "exact" else 0.7) * limits.remaining)
    found = _find(problem, method, settings, search)
    cut_short = search.stopped
    if found.warning:
        warnings.warn(found.warning, DsoptWarning, 3)
    objective = found.value
    bound = found.bound
    evaluation = None
    caveats = "" if objective is None else "The policy is at least as good as the objective says."
    if objective is None and bound != -math.inf:
        try:
            evaluation = _score(problem, found.policy, setting, runs, limits)
        except NoActionFitsError as error:
            caveats = (
                f"This policy came to a dead end, and it is not known whether another avoids that. {error}"
            )
        else:
            objective = evaluation.value.mean
            if bound is not None and 0 < objective - bound <= chance_excess(problem, evaluation, bound):
                objective = bound
            caveats = simulation_caveats(problem, evaluation, objective)
    stop = limits.why_stopped if cut_short or limits.stopped else ""
    message = " ".join(filter(None, [stop, caveats, found.note]))
    verdict = judge(objective, bound, limits, message, maximise=True, estimated=evaluation is not None)
    return Solution(
        **verdict.fields(limits),
        method=method,
        solver=found.solver,
        policy=found.policy,
        evaluation=evaluation,
        perfect_information=None,
        history=found.history,
    )


def _usual_runs(problem: CoupledProblem) -> int:
    moves = _COMPILED_MOVES if is_tabular(problem) else _PLAIN_MOVES
    return min(max(moves // len(problem.components), 30), 200)


def _find(problem: CoupledProblem, method: str, settings: Settings, limits: Limits) -> Found:
    """A bound of -inf says that no policy can keep within capacity."""
    try:
        return TABLE.load(method)(problem, settings, limits)
    except NoActionFitsError as error:  # Only value iteration lets this out, and it is a proof.
        return Found(myopic_policy(problem), OWN, str(error), bound=-math.inf)
    except UnboundedError:
        example = _a_dead_end(problem)
        if not (example or is_tabular(problem)):  # The ALLP's state weights may be at fault.
            raise
    if not is_tabular(problem):
        return Found(myopic_policy(problem), "HIGHS", "The relaxation is unbounded.")
    note = f"No policy keeps within capacity, even on average over time. {example}".strip()
    return Found(myopic_policy(problem), "HIGHS", note, bound=-math.inf)


def _a_dead_end(problem: CoupledProblem) -> str:
    """The message for a state in which no action fits, if a run of the myopic policy meets one."""
    try:
        play(problem, myopic_policy(problem).decide, Setting(0, 50, 0), 0)
    except NoActionFitsError as error:
        return str(error)
    return ""


def _score(
    problem: CoupledProblem, policy: Decides, setting: Setting, runs: int, limits: Limits
) -> Evaluation:
    """Simulate for as long as the limits allow, but for two runs at least: short ones, if need be."""
    first = min(runs, 2)
    unlimited = Limits(progress=False)
    # The plain evaluator refuses any decision that breaks a limit.
    short = setting._replace(periods=min(setting.periods, _FEW_PERIODS))
    play(problem, Runner(problem, policy, short, unlimited).decide, short, 0)
    outcome = Runner(problem, policy, setting, limits).add_runs(range(runs), Outcome())
    if len(outcome.totals) < first:
        grace = Limits(time_limit=_GRACE, progress=False)
        outcome = Runner(problem, policy, setting, grace).add_runs(range(first), Outcome())
    if len(outcome.totals) < first:
        setting = short
        outcome = Runner(problem, policy, setting, unlimited).add_runs(range(first), Outcome())
    return summarised(problem, outcome, setting)

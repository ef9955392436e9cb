"""The default method: the optimal policy where the problem is small enough, and tuned prices otherwise."""

from contextlib import suppress

from dsopt.mdp.auto.value_iteration import TooLargeError, exact_policy
from dsopt.mdp.policy import myopic_policy
from dsopt.mdp.problem import AdmissionProblem, Problem
from dsopt.mdp.result import Found
from dsopt.solvers.choice import OWN
from dsopt.solvers.limits import Limits
from dsopt.solvers.method_table import Settings


def optimal_policy(problem: Problem, settings: Settings, limits: Limits) -> Found:
    if exact := exact_policy(problem, limits, settings["size_limit"]):
        policy, value, bound = exact
        return Found(policy, OWN, value=value, bound=bound)
    return _out_of_time(problem)


def best_policy(problem: Problem, settings: Settings, limits: Limits) -> Found:
    with suppress(TooLargeError):
        found = optimal_policy(problem, settings, limits)
        if not limits.stopped or limits.closed(found.value, found.bound):
            return found
        return _out_of_time(problem)
    from dsopt.mdp.auto.tuning import tuned_policy

    # Admission's runs are several times cheaper than booking's, and noisier.
    runs = settings["tuning_runs"] or (16 if isinstance(problem, AdmissionProblem) else 3)
    policy, baseline = tuned_policy(problem, limits, runs, settings["generations"])
    return Found(policy, "HIGHS", baseline and f"Nothing was seen to beat the {baseline}, so it is returned.")


def _out_of_time(problem: Problem) -> Found:
    return Found(myopic_policy(problem), OWN, "There was no time for more than the myopic policy.")

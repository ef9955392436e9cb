"""Worst-case cost from means and the covariances inside blocks of neighbouring jobs.

Exact: a flow on the chain of busy periods (chain.py), with one small cone per block (bounds/block_terms.py). Blocks
of 1 give the second-order cone program of Mak, Rong and Zhang (2015), and blocks of 2 the model of Padmanabhan,
Natarajan and Murthy (2019) with sparse rows. With ranges and no-shows in place of variances it is the linear
program of Jiang, Shen and Zhang (2017), in which a slot's wait counts whether or not its person comes.

The best schedule needs no second model. Swapping min and max turns −slots'(E x − rebate) into −horizon·z with
E x − rebate ≤ z, and the slots are the duals of those rows.

Both reported figures are recomputed from the solver's point in a way that is valid for any point, so an
inaccurate or interrupted solve shows as a gap, never as a wrong guarantee.

That also allows a short cut. On the worst days, busy periods are nearly always either short or last to the end
of the day. The model is first solved with only those, and widened if the bound over all periods does not close.
A large block has too many patterns even so. Its arcs are generated: those on the longest paths join the model.
"""

from collections.abc import Iterator

import numpy as np

from dsopt.appointments.delays.chain import (
    Stage,
    add_flow,
    build_chain,
    exact_flow,
    longest_path,
    narrow,
    promising_arcs,
    restrict,
    simple_arcs,
    split_into_paths,
)
from dsopt.appointments.delays.linear_program import prices_of, time_unit
from dsopt.appointments.problem import Problem, arrivals_of, slots_of
from dsopt.appointments.result import Answer, tighter
from dsopt.arguments import Floats
from dsopt.bounds.moments.block_terms import blocks_of, groups_of
from dsopt.bounds.moments.master import solve_cones
from dsopt.bounds.moments.witness import witness_of
from dsopt.solvers.conic import ConeProgram
from dsopt.solvers.limits import Limits

_SHORT_PERIODS = (4, 16)
_SMALL_BLOCK = 5


def best_schedule(problem: Problem, limits: Limits) -> Answer:
    return worst_case(problem, None, limits)


def worst_case(problem: Problem, arrivals: Floats | None, limits: Limits) -> Answer:
    """The worst case of `arrivals`, or of the best schedule if that is None."""
    chain = build_chain(prices_of(problem).delay, groups_of(problem.durations))
    wide = max(len(stage.jobs) for stage in chain) > _SMALL_BLOCK
    best = None
    for found in (_by_generation if wide else _by_widening)(chain, problem, arrivals, limits):
        best = found if best is None else tighter(best, found)
        limits.record(best.objective, best.bound)
        if limits.closed(best.objective, best.bound) or limits.stopped:
            break
    assert best is not None
    return best


def _by_widening(
    chain: list[Stage], problem: Problem, arrivals: Floats | None, limits: Limits
) -> Iterator[Answer]:
    for longest in [*(length for length in _SHORT_PERIODS if 4 * length < problem.size), problem.size]:
        yield _solve_on(narrow(chain, longest), chain, problem, arrivals, limits)[0]


def _by_generation(
    chain: list[Stage], problem: Problem, arrivals: Floats | None, limits: Limits
) -> Iterator[Answer]:
    joining = promising_arcs(chain, [stage.x.sum(axis=1) for stage in chain])
    kept = [simple_arcs(stage) | arcs for stage, arcs in zip(chain, joining, strict=True)]
    while True:
        found, gains = _solve_on(list(map(restrict, chain, kept)), chain, problem, arrivals, limits)
        yield found
        joining = promising_arcs(chain, gains)
        if not any((new & ~old).any() for new, old in zip(joining, kept, strict=True)):
            return
        kept = list(map(np.logical_or, kept, joining))


def _solve_on(
    stages: list[Stage], chain: list[Stage], problem: Problem, arrivals: Floats | None, limits: Limits
) -> tuple[Answer, list[Floats]]:
    """Solve on `stages`, a part of the chain, and bound the cost by the longest path under the gains returned."""
    durations = problem.durations
    prices = prices_of(problem)
    unit = time_unit(problem)
    mean = durations.mean / unit
    horizon = problem.horizon / unit
    choosing = arrivals is None
    overrun = mean if arrivals is None else mean - slots_of(problem, arrivals) / unit
    by_first_job = {block.jobs[0]: block for block in blocks_of(durations, unit)}
    blocks = {
        k: by_first_job[stage.jobs[0]] for k, stage in enumerate(stages) if stage.jobs[0] in by_first_job
    }

    def net(stage: Stage) -> Floats:
        return stage.x - prices.rebate[stage.jobs]

    program = ConeProgram()
    flows = add_flow(program, stages, [stage.x @ overrun[stage.jobs] for stage in stages])
    readers = {k: block.add(program, net(stages[k]), flows[k]) for k, block in blocks.items()}
    if choosing:
        ceiling = (np.arange(problem.size), program.variables([horizon]), 1.0)
        expected = [(stage.jobs, flow[:, None], -stage.x) for stage, flow in zip(stages, flows, strict=True)]
        slot_rows = program.constrain("nonnegative", prices.rebate, ceiling, *expected)
    solution = solve_cones(program, list(blocks.values()), limits)

    if arrivals is None:
        arrivals = arrivals_of(problem, solution.duals[slot_rows])
        overrun = mean - slots_of(problem, arrivals) / unit
    gains = [stage.x @ overrun[stage.jobs] for stage in chain]
    for k, read in readers.items():
        gains[k] += read(solution.duals)(net(chain[k]))
    upper = longest_path(chain, gains) - prices.rebate @ overrun

    shares = exact_flow(stages, [solution.x[flow] for flow in flows])
    marginal = _mean_point(stages, shares, prices.rebate)
    lower = marginal @ mean - horizon * marginal.max() if choosing else marginal @ overrun
    lower += sum(block.draws(net(stages[k]), shares[k]).gain(net(stages[k])) for k, block in blocks.items())
    witness = None
    if not choosing:
        vertices, weights = split_into_paths(stages, shares)
        witness = witness_of(durations, vertices - prices.rebate, weights, overrun, unit)
    scale = prices.unit * unit
    answer = Answer(
        solver=solution.solver,
        arrivals=arrivals,
        objective=upper * scale,
        bound=lower * scale,
        witness=witness,
    )
    return answer, gains


def _mean_point(stages: list[Stage], shares: list[Floats], rebate: Floats) -> Floats:
    """E x − rebate, when each stage's arcs are taken with these chances."""
    mean = -rebate
    for stage, share in zip(stages, shares, strict=True):
        mean[stage.jobs] += share @ stage.x
    return mean

"""The vertices of the day's linear program as paths through a chain, read from the last job backwards.

The state between two blocks of jobs is how many later jobs are in the same busy period. An arc takes a state
and a pattern of busy flags for the block, and so fixes the block's part of the vertex. A distribution over
vertices is a unit flow, and every moment inside a block is linear in that flow.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsopt.arguments import Flags, Floats, Ints
from dsopt.bounds.moments.witness import NEGLIGIBLE, couple
from dsopt.solvers.conic import ConeProgram


@dataclass(frozen=True)
class Stage:
    """The arcs of one block: the state that each leaves and enters, and its part of the vertex."""

    jobs: Ints
    source: Ints
    target: Ints
    x: Floats


def build_chain(delay: Floats, blocks: Sequence[Sequence[int]]) -> list[Stage]:
    """A stage for each block of neighbours, last block first."""
    stages = []
    for block in reversed(blocks):
        carried = np.append(0.0, np.cumsum(delay[block[-1] + 1 :]))
        source, pattern = np.divmod(np.arange(len(carried) << len(block)), 1 << len(block))
        state = source
        price = carried[source]
        x = np.empty((len(source), len(block)))
        for place in reversed(range(len(block))):
            busy = pattern >> place & 1
            state = busy * (state + 1)
            price = busy * (price + delay[block[place]])
            x[:, place] = price
        stages.append(Stage(np.array(block), source, state, x))
    return stages


def narrow(stages: list[Stage], longest: int) -> list[Stage]:
    """The part of the chain whose states are at most `longest`, or are busy to the end of the day."""
    kept = []
    for stage in stages:
        ends = np.array([stage.source, stage.target])
        arcs = np.all((ends <= longest) | (ends == ends.max(axis=1, keepdims=True)), axis=0)
        source, target = np.minimum(ends[:, arcs], longest + 1)
        kept.append(Stage(stage.jobs, source, target, stage.x[arcs]))
    return kept


def add_flow(program: ConeProgram, stages: list[Stage], gains: list[Floats]) -> list[Ints]:
    """Add a unit flow that earns `gains` on each stage's arcs, and return its variables."""
    flows = [program.variables(-gain) for gain in gains]
    program.constrain("zero", [-1.0], (0, flows[0], 1.0))
    for before, inflow, after, outflow in zip(stages, flows, stages[1:], flows[1:], strict=False):
        states = np.zeros(after.source[-1] + 1)
        program.constrain("zero", states, (before.target, inflow, 1.0), (after.source, outflow, -1.0))
    every = np.concatenate(flows)
    program.constrain("nonnegative", np.zeros(len(every)), (np.arange(len(every)), every, 1.0))
    return flows


def exact_flow(stages: list[Stage], rough: list[Floats]) -> list[Floats]:
    """A true unit flow that branches as a solver's nearly conserved one does."""
    mass = np.ones(1)
    flows = []
    for stage, flow in zip(stages, rough, strict=True):
        flow = np.maximum(flow, 1e-300)
        flows.append(mass[stage.source] * (flow / np.bincount(stage.source, flow)[stage.source]))
        mass = np.bincount(stage.target, flows[-1]).astype(np.float64)
    return flows


def split_into_paths(stages: list[Stage], flows: list[Floats]) -> tuple[Floats, Floats]:
    """Vertices, and their chances, that together make the flow."""
    state = np.zeros(1, dtype=np.int64)
    weights = np.ones(1)
    steps = []
    for stage, flow in zip(stages, flows, strict=True):
        used = np.flatnonzero(flow > NEGLIGIBLE)
        path, option, weights = couple(state, weights, stage.source[used], flow[used])
        steps.append((path, used[option]))
        state = stage.target[used[option]]
    vertices = np.empty((len(weights), stages[0].jobs[-1] + 1))
    place = np.arange(len(weights))
    for stage, (path, arc) in zip(reversed(stages), reversed(steps), strict=True):
        vertices[:, stage.jobs] = stage.x[arc[place]]
        place = path[place]
    return vertices, weights


def _longest_to(stages: list[Stage], gains: list[Floats]) -> list[Floats]:
    """The longest path to each state, before each stage and after the last."""
    best = [np.zeros(1)]
    for stage, gain in zip(stages, gains, strict=True):
        best.append(np.full(stage.target.max() + 1, -np.inf))
        np.maximum.at(best[-1], stage.target, best[-2][stage.source] + gain)
    return best


def longest_path(stages: list[Stage], gains: list[Floats]) -> float:
    return float(_longest_to(stages, gains)[-1].max())


def promising_arcs(chain: list[Stage], gains: list[Floats]) -> list[Flags]:
    """In each stage, the arcs on the longest paths, and each state's best arc in and out to join them up."""
    before = _longest_to(chain, gains)
    chosen = []
    after = np.zeros(len(before.pop()))
    for stage, gain, reached in zip(reversed(chain), reversed(gains), reversed(before), strict=True):
        onward = gain + after[stage.target]
        order = np.argsort(-reached[stage.source] - onward)
        chosen.append(np.zeros(len(gain), dtype=bool))
        chosen[-1][order[: 2 * len(stage.jobs) ** 2]] = True
        for ends in (stage.source, stage.target):
            chosen[-1][order[np.unique(ends[order], return_index=True)[1]]] = True
        after = onward.reshape(len(reached), -1).max(axis=1)
    return chosen[::-1]


def simple_arcs(stage: Stage) -> Flags:
    """The arcs from the first or last state on which the block has at most one busy run, or one idle run."""
    pattern = np.arange(len(stage.source)) % (1 << len(stage.jobs))
    changes = np.bitwise_count((pattern ^ pattern >> 1) % (1 << len(stage.jobs) - 1))
    return (changes <= 2) & np.isin(stage.source, [0, stage.source[-1]])


def restrict(stage: Stage, arcs: Flags) -> Stage:
    return Stage(stage.jobs, stage.source[arcs], stage.target[arcs], stage.x[arcs])

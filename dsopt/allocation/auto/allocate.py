"""The default method: a compiled search for packings takes turns with two ways to prove them.

The bounds in `fleet_bounds` settle most problems as soon as the search has found the best packing. Otherwise the
search, `enumeration` and `branch_and_cut` each get a turn, and the turns double until one of them closes the gap.
"""

import math
from itertools import islice

from dsopt.allocation.auto.enumeration import prove
from dsopt.allocation.auto.fleet_bounds import Fleets
from dsopt.allocation.auto.search import Search
from dsopt.allocation.packing.misfits import name_misfit
from dsopt.allocation.packing.servers import Servers
from dsopt.allocation.result import Findings
from dsopt.solvers.choice import OWN
from dsopt.solvers.limits import Limits

# With no time limit, problems of more jobs than this get this many seconds.
_ALWAYS_PROVEN = 40
_DEFAULT_SECONDS = 60.0
# Beyond these sizes a proof is out of reach, and the time is better spent searching.
_ENUMERATED_JOBS = 300
_BRANCHED_PAIRS = 2000
# A turn of size 1 is about 10 ms of work. SCIP starts afresh each time, so it skips the short ones.
_STEPS = 150_000
_PAUSES = 6
_SCIP_SECONDS = 0.005
_FIRST_SCIP_TURN = 128
# Turns in which nothing is left to try end at once, and doubling them for ever would overflow.
_LONGEST_TURN = 2**30


def allocate(servers: Servers, found: Findings, limits: Limits, *, enumeration: bool, spread: bool) -> None:
    found.solver = OWN
    if name_misfit(servers, limits):
        found.prove(math.inf)
        return
    capped = limits.time_limit is None and servers.jobs > _ALWAYS_PROVEN
    seconds = _DEFAULT_SECONDS if capped else limits.remaining
    work = limits.main_phase(0.95 * seconds if spread else seconds)
    fleets = Fleets(servers)
    search = Search(servers, fleets, found, limits.seed)
    search.start()
    found.prove(fleets.bound(work))
    _take_turns(servers, fleets, search, found, work, enumeration)
    if not found.settled and work.stopped:
        found.message = work.why_stopped
        if capped and not limits.interrupted:
            found.message = (
                f"With no time_limit, a problem of more than {_ALWAYS_PROVEN} jobs gets {_DEFAULT_SECONDS:g} s, "
                "which ran out before the proof was complete; set time_limit or raise gap."
            )
    if spread and found.assignment is not None:
        search.spread(limits)


def _take_turns(
    servers: Servers, fleets: Fleets, search: Search, found: Findings, limits: Limits, enumeration: bool
) -> None:
    enumerates = enumeration and servers.jobs <= _ENUMERATED_JOBS
    small = servers.eligible.sum() <= _BRANCHED_PAIRS
    pauses = prove(servers, fleets, found, limits) if enumerates else iter(())
    turn = 1
    while not found.settled and not limits.stopped:
        search.improve(min(_STEPS, 150 * servers.jobs**2) * turn, limits)
        for _ in islice(pauses, 0 if found.settled else _PAUSES * turn):
            if found.settled or limits.stopped:
                return
        due = enumeration and turn >= _FIRST_SCIP_TURN and (small or found.assignment is None)
        if (due or not enumeration) and not found.settled and not limits.stopped:
            from dsopt.allocation.auto import branch_and_cut

            found.solver = f"{OWN} + SCIP"
            branch_and_cut.prove(
                servers, fleets, found, limits.phase(_SCIP_SECONDS * turn) if due else limits
            )
            if not enumeration:
                return
        turn = min(2 * turn, _LONGEST_TURN)

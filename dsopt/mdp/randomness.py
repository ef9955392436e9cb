"""The random numbers of a simulation, in plain Python.

Each is a hash (SplitMix64's) of what it is for: the seed's stream, the run, the period, and so on. So every policy
meets the same numbers, however many it uses. The compiled simulators work them out again in `decisions/hashing.py`.
"""

import numpy as np

from dsopt.arguments import as_count

_64_BITS = 2**64 - 1


def stream_of(seed: int, *, tuning: bool = False) -> int:
    """Tuning has a stream of its own, so that a policy is never scored on the numbers that it was fitted to."""
    entropy = [as_count("seed", seed, least=0), int(tuning)]
    return int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0]) >> 1


def stirred(key: int, *counters: int) -> int:
    """A new key, which looks independent of the old one and of those for other counters."""
    for counter in counters:
        key = (key + (counter + 1) * 0x9E3779B97F4A7C15) & _64_BITS
        key = ((key ^ (key >> 30)) * 0xBF58476D1CE4E5B9) & _64_BITS
        key = ((key ^ (key >> 27)) * 0x94D049BB133111EB) & _64_BITS
        key ^= key >> 31
    return key


def uniform(key: int, *counters: int) -> float:
    """A number in [0, 1)."""
    return (stirred(key, *counters) >> 11) * 2.0**-53

"""Random numbers by hashing, for the compiled simulators.

A number depends only on what it is for, such as a run, a period and a job. So every policy meets the same
ones, however many it uses. The hash is SplitMix64's, and its constants are that generator's published ones.
`mdp/randomness.py` has the same numbers in plain Python.
"""

import numpy as np

from dsopt.mdp.decisions.simplex import inner_kernel


@inner_kernel
def stir(key: np.uint64, counter: int) -> np.uint64:
    """A new key, which looks independent of the old one and of those for other counters."""
    key += np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


@inner_kernel
def as_uniform(key: np.uint64) -> float:
    """A number in [0, 1), from the key's top 53 bits: as many as a float holds."""
    return float(key >> np.uint64(11)) * 2.0**-53

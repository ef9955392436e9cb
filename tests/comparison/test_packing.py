import importlib
import sys

import pytest

from dsopt import mdp
from dsopt.comparison.packing import pack

CELL = """
import functools, numpy as np
from dataclasses import dataclass
SCALE, TABLE, KINDS = 2, np.arange(3), {"a", "b"}
@dataclass
class Rule:
    shift: int = 7
    def decide(self, state):
        return state + 1
@functools.cache
def helper(depth):
    return helper(depth - 1) if depth else SCALE
def method(problem, rounds=5):
    return [helper(k) * TABLE for k in KINDS], Rule(), np.floor(0.5)
"""


def fingerprint(source, file="cell"):
    space = {"__name__": "__main__"}
    exec(compile(source, file, "exec"), space)
    return pack("method", space["method"]).fingerprint


def test_the_same_cell_in_another_kernel_is_the_same_method():
    assert fingerprint(CELL) == fingerprint(f"unused = 1\n# A comment\n{CELL}", "another kernel")


@pytest.mark.parametrize(
    "edit",
    [
        ("= 2,", "= 3,"),
        ("arange(3)", "arange(4)"),
        ('"b"', '"c"'),
        ("+ 1", "+ 2"),
        ("= 7", "= 8"),
        ("=5", "=6"),
        ("depth - 1", "depth - 2"),
        ("floor", "ceil"),
    ],
)
def test_any_edit_that_it_depends_on_makes_another_method(edit):
    assert edit[0] in CELL and fingerprint(CELL) != fingerprint(CELL.replace(*edit))


def test_using_a_problem_does_not_make_it_another():
    used, fresh, other = (mdp.instances.admission(seed=seed) for seed in (0, 0, 1))
    assert used.mean_arrivals.any()
    assert pack("", used).fingerprint == pack("", fresh).fingerprint != pack("", other).fingerprint


WRAPPED = {
    "partial": "method = functools.update_wrapper(functools.partial(rule, factor=1), rule)",
    "decorator class": """
class Scaled:
    def __init__(self, function, factor):
        functools.update_wrapper(self, function)
        self.factor = factor
    def __call__(self, problem):
        return self.__wrapped__(problem, self.factor)
method = Scaled(rule, factor=1)""",
    "wrapper of a library's function": """
@functools.wraps(np.cumsum)
def method(problem, factor=1):
    return rule(problem, factor)""",
    "class method": """
class Rules:
    factor=1
    @classmethod
    def scaled(cls, problem):
        return rule(problem, cls.factor)
method = Rules.scaled""",
    "attribute of a function": """
def method(problem):
    return rule(problem, method.factor)
method.factor=1""",
}


@pytest.mark.parametrize("wrapped", WRAPPED.values(), ids=WRAPPED)
def test_a_wrappers_own_settings_count(wrapped):
    cell = f"import functools, numpy as np\ndef rule(problem, factor):\n    return factor\n{wrapped}"
    assert fingerprint(cell) == fingerprint(cell) != fingerprint(cell.replace("factor=1", "factor=0.5"))


def test_what_cannot_be_followed_is_never_taken_for_the_same():
    cell = "SCALE = 2\ndef method(problem):\n    return globals()['SCALE']"
    assert fingerprint(cell) != fingerprint(cell)


def test_a_file_or_a_module_that_it_names_counts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    cell = "def method(problem):\n    import my_rules\n    return my_rules.SHIFT, open('slots.txt').read()"
    seen = []
    for shift, slots in [(1, "a"), (1, "a"), (2, "a"), (2, "b")]:
        (tmp_path / "my_rules.py").write_text(f"SHIFT = {shift}")
        (tmp_path / "slots.txt").write_text(slots)
        importlib.invalidate_caches()
        seen.append(fingerprint(cell))
    assert seen[0] == seen[1] and len(set(seen)) == 3
    assert "my_rules" not in sys.modules

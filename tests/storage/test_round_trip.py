import dataclasses
import inspect
import pkgutil
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import dsopt
from dsopt import mdp, queueing
from dsopt.storage.archive import from_bytes, to_bytes
from dsopt.storage.catalogue import REFUSED, STORED, class_at
from tests.storage.examples import assert_same, examples, uncertainties

FAMILIES = ("allocation", "appointments", "bounds", "mdp", "multiserver", "queueing")


def reloaded(value):
    return from_bytes(to_bytes(value), "file")


@pytest.mark.parametrize("seed", range(3))
def test_every_class_survives_with_equal_fields(seed, tmp_path):
    values = examples(seed)
    path = dsopt.save(values, tmp_path / "no suffix")
    assert [file.name for file in tmp_path.iterdir()] == ["no suffix"]
    met = assert_same(values, dsopt.load(path))
    assert {name for name, place in STORED.items() if class_at(place) not in met} == set()


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_uncertainties_keep_their_last_digit(seed, size):
    known = uncertainties(np.random.default_rng(seed), size)
    assert_same(known, reloaded(known))
    assert to_bytes(known[0]) == to_bytes(reloaded(known[0]))


def public_classes():
    packages = [import_module(f"dsopt.{family}") for family in FAMILIES]
    inner = [
        found.name
        for each in packages
        for found in pkgutil.walk_packages(each.__path__, f"{each.__name__}.")
        if found.ispkg
    ]
    for module in (*packages, *map(import_module, inner), dsopt.uncertainty, dsopt.result, dsopt.estimate):
        yield from filter(dataclasses.is_dataclass, map(module.__dict__.get, getattr(module, "__all__", ())))


def test_each_public_value_is_stored_or_refused_by_name():
    listed = {class_at(place) for place in (*STORED.values(), *REFUSED)}
    assert len(listed) > 40 and set(public_classes()) - listed == set()


def test_a_subclass_that_a_public_function_may_return_is_stored_too():
    for found in pkgutil.walk_packages(dsopt.__path__, "dsopt."):
        if found.name.split(".")[1] in FAMILIES:
            import_module(found.name)
    listed = {class_at(place) for place in (*STORED.values(), *REFUSED)}
    heirs = {heir for kind in (*listed, dsopt.result.Result) for heir in kind.__subclasses__()}
    # A private class with heirs of its own is only their common base.
    bases = {heir for heir in heirs if heir.__name__.startswith("_") and heir.__subclasses__()}
    heirs |= {heir for base in bases for heir in base.__subclasses__()}
    assert {heir for heir in heirs if heir.__module__.startswith("dsopt.")} - bases - listed == set()


def test_no_argument_of_a_constructor_is_lost():
    for name, place in STORED.items():
        fields = {field.name for field in dataclasses.fields(class_at(place))}
        assert set(inspect.signature(class_at(place)).parameters) <= fields, name


def test_a_loaded_policy_decides_as_before():
    problem = mdp.BookingProblem([[0.2, 0.3, 0.5]] * 2, [1, 2], 3, [[0, 1], [0, 3]], [4, 9])
    for method in ("exact", "myopic"):
        policy = mdp.solve(problem, method=method, options={"runs": 2}).policy
        before, after = (mdp.play(problem, each, periods=20) for each in (policy, reloaded(policy)))
        assert before.decisions.any() and np.array_equal(before.decisions, after.decisions)


def test_a_loaded_line_draws_the_same_fresh_paths():
    line = queueing.Line.sample(
        stats.expon(scale=2), [stats.gamma(2, scale=3), [1, 2, 4]], [1], 20, shared=True
    ).resample()
    assert_same(line.resample(seed=3), reloaded(line).resample(seed=3))


plain = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters()),
    lambda inner: (
        st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text() | st.integers(), inner)
    ),
    max_leaves=8,
)


@settings(max_examples=15)
@given(plain)
def test_plain_values(value):
    assert_same(value, reloaded(value))


def test_tables_and_arrays():
    frame = pd.DataFrame(
        {"a": [1, 2], "text": ["=x", None], 3: [np.inf, np.nan], "n": pd.array([1, None], "Int64")}
    )
    grid = np.arange(6).reshape(2, 3)
    values = [
        frame,
        frame.set_index("a"),
        frame.set_index(["a", "text"]),
        frame[:0],
        frame[[]],
        pd.DataFrame(),
    ]
    values += [grid.T, grid[:, ::2], grid > 2, np.empty((0, 2)), np.array(1.5), {"type": "array"}]
    assert_same(values, reloaded(values))

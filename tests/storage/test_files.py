import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import dsopt
from dsopt import InputError, appointments, mdp, queueing
from dsopt.storage.archive import from_bytes, to_bytes
from tests.storage.examples import assert_same

PROBLEM = appointments.Problem(dsopt.Scenarios([[2, 2], [4, 4]]), 6)


def edited(value, change=lambda document: None, **files):
    """The file of `value`, after `change` to its document and with some arrays replaced."""
    source, content = zipfile.ZipFile(io.BytesIO(to_bytes(value))), io.BytesIO()
    document = json.loads(source.read("dsopt.json"))
    change(document)
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("dsopt.json", json.dumps(document))
        for name in source.namelist()[1:]:
            archive.writestr(name, files.get(f"array{Path(name).stem}", source.read(name)))
    return content.getvalue()


def test_numpy_and_json_alone_can_read_a_file(tmp_path):
    with np.load(dsopt.save(PROBLEM, tmp_path / "day.dsopt"), allow_pickle=False) as archive:
        document = json.loads(archive["dsopt.json"])
        fields = document["value"]["fields"]
        assert (document["dsopt_format"], document["value"]["type"]) == (1, "appointments/Problem")
        assert archive[fields["durations"]["fields"]["samples"]["file"]].tolist() == [[2, 2], [4, 4]]


class Mine(dsopt.Scenarios):
    pass


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (queueing.CustomProblem(sum, 1, [1], [2]), "value is a CustomProblem.*`simulator` is a function"),
        ({"rule": edited}, r"value\['rule'\] is the function edited"),
        (appointments.Problem(Mine([[1]]), 2), "value.durations is a Mine"),
        (np.array([{}]), "an array of object"),
        (mdp.CoupledProblem([mdp.BasisComponent([1], print)], [1]), r"components\[0\] is a BasisComponent"),
        (
            queueing.Line.sample(stats.rv_histogram(([1], [0, 1])), [1], None, 3),
            r"sources\['interarrival'\] is a rv_histogram",
        ),
    ],
)
def test_what_cannot_be_stored_is_named_and_costs_no_earlier_file(value, words, tmp_path):
    path = dsopt.save(PROBLEM, tmp_path / "day")
    with pytest.raises(InputError, match=words):
        dsopt.save(value, path)
    assert_same(PROBLEM, dsopt.load(path))


def test_bad_paths(tmp_path):
    with pytest.raises(InputError, match="path is a Problem"):
        dsopt.save("day.dsopt", PROBLEM)
    with pytest.raises(InputError, match="folder"):
        dsopt.load(tmp_path)
    with pytest.raises(FileNotFoundError):
        dsopt.load(tmp_path / "absent")


def test_a_cut_or_flipped_file_is_refused_or_unharmed():
    content, refused = to_bytes(PROBLEM), 0
    for place in range(0, len(content), 3):
        with pytest.raises(InputError, match=r"^day is"):
            from_bytes(content[:place], "day")
        flipped = bytearray(content)
        flipped[place] ^= 1 << place % 8
        try:
            assert_same(PROBLEM, from_bytes(bytes(flipped), "day"))
        except InputError as error:
            refused += 1
            assert "damaged" in str(error) or "not a file that" in str(error)
    assert refused > len(content) / 6


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda file: file.update(dsopt_format=2), "format version 2.*upgrade"),
        (lambda file: file["value"]["fields"].update(colour=1), "newer.*'colour'"),
        (lambda file: file["value"].update(type="builtins:print"), "newer.*'builtins:print'"),
        (lambda file: file.update(value={"type": "distribution", "name": "describe"}), "'describe'"),
        (lambda file: file["value"]["fields"].update(horizon=-1), "damaged.*horizon is -1"),
        (lambda file: file["value"]["fields"].pop("horizon"), "damaged.*horizon"),
        (lambda file: file.pop("value"), "damaged.*lacks 'value'"),
    ],
)
def test_a_newer_or_wrong_document(change, words):
    with pytest.raises(InputError, match=words):
        from_bytes(edited(PROBLEM, change), "day")


def test_an_array_is_never_unpickled_or_believed_about_its_size():
    pickled, huge = io.BytesIO(), io.BytesIO()
    np.save(pickled, np.array([{}]), allow_pickle=True)
    np.lib.format.write_array_header_1_0(huge, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    for array in (pickled, huge):
        with pytest.raises(InputError, match="not an array of numbers of the size"):
            from_bytes(edited(np.ones(2), array0=array.getvalue()), "day")


def test_a_field_that_an_older_file_lacks_takes_its_default():
    older = edited(PROBLEM, lambda file: file["value"]["fields"].pop("overtime_cost"))
    assert_same(PROBLEM, from_bytes(older, "day"))


def test_a_small_file_cannot_unpack_to_gigabytes(tmp_path):
    repeated = edited([np.zeros(500_000)] * 1000)
    nested = edited(0, lambda file: file.update(value=[[]] * 2_000_000))
    for content in (repeated, nested):
        assert len(content) < 100_000
        with pytest.raises(InputError, match=r"would unpack to [\d,]+ MB, and the limit is 256 MB"):
            from_bytes(content, "day")
    path = dsopt.save([np.zeros(1000)] * 10, tmp_path / "ten")
    with pytest.raises(InputError, match="size_limit"):
        dsopt.load(path, size_limit=80_000)
    assert len(dsopt.load(path, size_limit=200_000)) == 10


def test_a_problem_that_many_values_share_counts_once():
    large = appointments.Problem(dsopt.Scenarios(np.ones((50_000, 10))), 6)
    loaded = from_bytes(to_bytes([large] * 300), "day")
    assert_same(large, loaded[-1])
    assert loaded[0] is loaded[-1]


def test_a_header_that_is_not_python_is_damage():
    array = io.BytesIO()
    np.save(array, np.ones(2))
    with pytest.raises(InputError, match="damaged"):
        from_bytes(edited(np.ones(2), array0=array.getvalue().replace(b"(2,)", b"(2, ")), "day")

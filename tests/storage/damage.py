"""Damage saved files of every class, under a cap on memory. test_damage.py runs this in a process of its own.

Damage to the file's bytes must leave the value unchanged or be refused. Damage inside the archive, with the
checksums made good again, may give another valid value, but may raise nothing other than an InputError.
"""

import io
import re
import sys
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

from dsopt import InputError
from dsopt.storage.archive import from_bytes, to_bytes
from tests.storage.examples import assert_same

SPARE_BYTES = 10**9
ABSURD = [b"-1", b"0", b"1e308", b"1000000000000", b"null", b"[]", b'"x"', b"true"]


def cap_memory():
    if sys.platform == "linux":
        most = psutil.Process().memory_info().vms + SPARE_BYTES
        psutil.Process().rlimit(psutil.RLIMIT_AS, (most, most))


def with_bytes_damaged(content, rng):
    damaged = bytearray(content)
    place = int(rng.integers(len(content)))
    match rng.integers(3):
        case 0:
            damaged[place] ^= 1 << int(rng.integers(8))
        case 1:
            damaged[place : place + 8] = rng.bytes(8)
        case 2:
            del damaged[place : place + int(rng.integers(1, 200))]
    return bytes(damaged)


def with_an_entry_damaged(content, rng):
    source = zipfile.ZipFile(io.BytesIO(content))
    entries = {name: source.read(name) for name in source.namelist()}
    name = "dsopt.json" if rng.random() < 0.6 else str(rng.choice(list(entries)))
    if name == "dsopt.json":
        numbers = list(re.finditer(rb"(?<=[ \[])-?\d[\d.e+-]*", entries[name]))
        found = numbers[rng.integers(len(numbers))]
        absurd = ABSURD[rng.integers(len(ABSURD))]
        entries[name] = entries[name][: found.start()] + absurd + entries[name][found.end() :]
    else:
        entries[name] = with_bytes_damaged(entries[name][:128], rng) + entries[name][128:]
    repacked = io.BytesIO()
    with zipfile.ZipFile(repacked, "w") as archive:
        for name, entry in entries.items():
            archive.writestr(name, entry)
    return repacked.getvalue()


def main(paths):
    warnings.simplefilter("ignore")
    files = [Path(path).read_bytes() for path in paths]
    values = [from_bytes(content, "file") for content in files]
    cap_memory()
    rng = np.random.default_rng(0)
    endings = Counter()
    for content, value in zip(files, values, strict=True):
        for damage in [with_bytes_damaged, with_an_entry_damaged] * 40:
            try:
                loaded = from_bytes(damage(content, rng), "file")
            except InputError as error:
                assert not isinstance(error.__cause__, MemoryError), error
                endings["refused"] += 1
                continue
            if damage is with_bytes_damaged:
                assert_same(value, loaded)
            else:
                to_bytes(loaded)
            endings["opened"] += 1
    print(endings["refused"], endings["opened"])


if __name__ == "__main__":
    main(sys.argv[1:])

"""Files that are damaged, or unpack to far more than they hold. A failure could end the process, so a child tries."""

import io
import random
import struct
import subprocess
import sys
import time
import warnings
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from dsopt import InputError, read_durations
from dsopt.export import write_xlsx
from tests.history.files import old_workbook, open_document, workbook

ROWS = [["kind", "minutes"], *([f"kind {n % 7}", 10 + n] for n in range(40))]
LONG = "x" * 20_000
HEADROOM_BYTES = 1_500_000_000


def outcome(data):
    try:
        return read_durations(io.BytesIO(data), duration="minutes", group="kind").table
    except InputError as error:
        return error


def with_entry(data, name, change):
    """A ZIP archive with one entry changed, and right checksums."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED) as new:
        for entry in old.namelist():
            new.writestr(entry, change(old.read(entry)) if entry == name else old.read(entry))
    return result.getvalue()


def damaged(data, rng):
    place = rng.randrange(len(data))
    return rng.choice(
        [
            data[:place],
            data[:place] + bytes([data[place] ^ 1 << rng.randrange(8)]) + data[place + 1 :],
            data[:place] + rng.choice([b"\xff\xff\xff\x7f", bytes(4), b"9999"]) + data[place + 4 :],
        ]
    )


def with_shared_text(cells):
    """An XLSX workbook whose cells all refer to one long text."""
    row = b'<row r="%d"><c r="A%d" t="s"><v>0</v></c></row>'
    rows = b"".join(row % (line, line) for line in range(1, cells))
    sheet = b"<worksheet><sheetData>%b</sheetData></worksheet>" % rows
    data = io.BytesIO(
        with_entry(workbook(data=[[LONG]]).getvalue(), "xl/worksheets/sheet1.xml", lambda _: sheet)
    )
    with zipfile.ZipFile(data, "a") as archive:
        if "xl/sharedStrings.xml" not in archive.namelist():
            archive.writestr("xl/sharedStrings.xml", f"<sst><si><t>{LONG}</t></si></sst>")
    return data.getvalue()


def bombs():
    import pyarrow
    from pyarrow import parquet

    yield (
        "ODS, a repeated row",
        open_document([["a"], [LONG]], {2: {"numberrowsrepeated": 500_000}}).getvalue(),
    )
    spaces = b'<text:s text:c="2000000000"/></text:p>'
    yield (
        "ODS, spaces",
        with_entry(open_document(ROWS).getvalue(), "content.xml", lambda x: x.replace(b"</text:p>", spaces)),
    )
    yield "XLSX, a shared text", with_shared_text(100_000)
    yield (
        "XLSX, padding",
        with_entry(workbook(data=ROWS).getvalue(), "xl/styles.xml", lambda x: x + b" " * 110_000_000),
    )
    yield "XLS, a shared text", old_workbook([[LONG] * 200] * 100).getvalue()
    file = io.BytesIO()
    parquet.write_table(
        pyarrow.table({"a": pyarrow.DictionaryArray.from_arrays([0] * 500_000, [LONG])}),
        file,
        store_schema=False,
        write_statistics=False,
    )
    yield "Parquet, a shared text", file.getvalue()


def check_bombs():
    for name, data in bombs():
        start = time.process_time()
        assert "too large" in str(outcome(data)), name
        print(f"{name}: {len(data):,} bytes, {time.process_time() - start:.2f} s")


def check_damage(folder):
    rng = random.Random(0)
    write_xlsx({"data": pd.DataFrame(ROWS[1:], columns=ROWS[0])}, Path(folder, "ours.xlsx"))
    zipped = [Path(folder, "ours.xlsx").read_bytes(), open_document(ROWS).getvalue()]
    for data in zipped:
        whole = outcome(data)
        assert len(whole) == len(ROWS) - 1
        for _ in range(60):
            found = outcome(damaged(data, rng))
            assert isinstance(found, InputError) or found.equals(whole)
    # With no checksum to show it, a changed cell is just another cell. Any other error than ours is a failure.
    for data, part in zip(zipped, ("xl/worksheets/sheet1.xml", "content.xml"), strict=True):
        for _ in range(30):
            outcome(with_entry(data, part, lambda xml: damaged(xml, rng)))
    old = old_workbook(ROWS).getvalue()
    assert len(outcome(old)) == len(ROWS) - 1
    for _ in range(150):
        outcome(damaged(old, rng))
    for place in range(40, 80, 4):  # The sizes in its header.
        outcome(old[:place] + struct.pack("<I", 2**31) + old[place + 4 :])


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_bombs_are_refused_and_damage_is_reported_within_a_memory_cap(tmp_path):
    command = [sys.executable, "-m", "tests.tables.test_damage", str(tmp_path)]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr[-3000:]


def test_texts_that_run_over_several_records_of_an_xls_are_measured():
    kinds = ["é" * 9000, "ж" * 9000, "short", "ж" * 5000]
    rows = [["kind", "minutes"], *([kind, 10] for kind in kinds)]
    assert outcome(old_workbook(rows).getvalue())["group"].tolist() == kinds


if __name__ == "__main__":
    import resource

    warnings.simplefilter("ignore")
    # Threads set address space aside, so start those of pyarrow first.
    outcome(pd.DataFrame({"kind": ["a"], "minutes": [1]}).to_parquet())
    cap = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + HEADROOM_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    check_bombs()
    check_damage(sys.argv[1])

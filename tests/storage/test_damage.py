import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_a_damaged_file_opens_unchanged_or_is_refused():
    files = sorted((ROOT / "tests" / "released" / "d9ad881").rglob("*.dsopt"))
    command = [sys.executable, "-m", "tests.storage.damage", *files]
    ended = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr[-3000:]
    refused, opened = map(int, ended.stdout.split())
    assert refused > 400 and opened > 20

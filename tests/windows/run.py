"""Run a quick selection of the tests as Windows would: under code page 1252, with no fork and no POSIX signals.

This is an imitation on Linux. It needs `localedef`, from Debian's package `locales`.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

SELECTION = [
    "tests/windows/test_imitation.py",
    "tests/batch/test_kernels.py::test_a_run_is_kept_recorded_and_repeatable",
    "tests/batch/test_notebooks.py",
    "tests/batch/test_outputs.py",
    "tests/comparison/test_runs.py::test_a_wrapped_method_with_another_setting_is_run_again",
    "tests/comparison/test_runs.py::test_the_time_limit_is_enforced",
    "tests/comparison/test_study.py",
    "tests/course/test_grading.py",
    "tests/storage/test_files.py",
]


def main():
    with tempfile.TemporaryDirectory() as locales:
        subprocess.run(
            ["localedef", "-f", "CP1252", "-i", "en_US", Path(locales, "en_US.CP1252")], check=True
        )
        windows = {
            "LOCPATH": locales,
            "LC_ALL": "en_US.CP1252",
            "PYTHONUTF8": "0",
            "PYTHONPATH": str(Path(__file__).parent),
        }
        command = [sys.executable, "-m", "pytest", *(sys.argv[1:] or ["-n", "2", *SELECTION])]
        return subprocess.run(command, env=os.environ | windows).returncode


if __name__ == "__main__":
    sys.exit(main())

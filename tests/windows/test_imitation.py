"""What only tests/windows/run.py runs: that the imitation holds, and a day's plan made and handed on under it."""

import locale
import os

import pytest

import dsopt
from dsopt.processes import child

pytestmark = pytest.mark.skipif(
    os.environ.get("LC_ALL") != "en_US.CP1252", reason="`make test-windows` runs this, under its imitation"
)


def test_dsopt_sees_a_code_page_no_fork_and_no_posix_signals():
    assert locale.getpreferredencoding().lower() == "cp1252"
    assert child.sys.platform == "win32"
    assert not any([hasattr(child.os, "fork"), hasattr(child.os, "killpg"), hasattr(child.signal, "SIGKILL")])


def test_names_that_the_code_page_lacks_reach_the_report(tmp_path):
    rows = [f"{('μ', '复诊')[row % 2]},{10 + row % 7}" for row in range(120)]
    (tmp_path / "visits.csv").write_text("\n".join(["kind,minutes", *rows]), encoding="utf-8")
    history = dsopt.read_durations(tmp_path / "visits.csv", duration="minutes", group="kind")
    plan = dsopt.plan_day(history, jobs=["μ", "复诊", "μ"], horizon=45)
    plan.to_html(tmp_path / "report.html")
    assert "复诊" in (tmp_path / "report.html").read_text(encoding="utf-8")

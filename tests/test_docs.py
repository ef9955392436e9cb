import re
import runpy
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import papermill
import pytest

from dsopt.batch.parameters import declared_parameters

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted(
    path for path in (ROOT / "notebooks").rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts
)


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("ignore::dsopt.DsoptWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for number, example in enumerate(examples(page), start=1):
        exec(compile(example, f"{page.name}, example {number}", "exec"), names)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("name", ["api", "app", "replication"])
def test_the_generated_pages_are_current(name):
    """Refresh one with `python docs/generate.py NAME`."""
    generated = runpy.run_path(str(ROOT / "docs" / "generate.py"))["page"](name)
    assert generated == (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_notebooks_hold_no_outputs(notebook):
    assert not any(cell.get("outputs") for cell in nbformat.read(notebook, 4).cells)


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_plain_papermill_sees_every_parameter(notebook):
    """It reads a line with one `=`, and a type without `|`."""
    assert list(papermill.inspect_notebook(notebook)) == list(declared_parameters(nbformat.read(notebook, 4)))


def test_the_tables_of_methods_are_current():
    """Refresh them with `make api`."""
    generator = runpy.run_path(str(ROOT / "docs" / "generate.py"))
    for family in generator["FAMILIES"]:
        assert generator["with_methods"](family) == (ROOT / "docs" / f"{family}.md").read_text(
            encoding="utf-8"
        )

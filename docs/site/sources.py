"""Gather the site's sources. They keep the repository's layout, so every relative link works in both."""

import math
import re
import shutil
from pathlib import Path

import nbformat

from docs.generate import ROOT, public_modules
from docs.site.reference import reference_page
from dsopt.batch import Run, read_run

# The sidebar. Each notebook follows its page of the manual. Sphinx warns of a page that is missing here.
SECTIONS = {
    "Start": "gallery notebooks/start_here docs/choosing docs/glossary docs/replication",
    "Appointments and bounds": "docs/appointments notebooks/papers/partial_correlation docs/wasserstein "
    "notebooks/which_ambiguity_set docs/clinic docs/bounds notebooks/papers/project_networks",
    "Caps on overtime": "docs/overtime-risk notebooks/papers/robust_scheduling "
    "docs/allocation notebooks/papers/robust_allocation",
    "Several servers": "docs/multiserver docs/multiserver-paper notebooks/papers/multiserver",
    "Decisions over time": "docs/mdp notebooks/papers/allocation_scheduling notebooks/papers/advance_scheduling "
    "docs/coupled notebooks/your_own_mdp",
    "Queueing": "docs/queueing notebooks/papers/queueing docs/queueing-networks notebooks/staff_a_network",
    "Your own research": "docs/formulate docs/comparing notebooks/your_own_method docs/saving docs/batch",
    "Teaching": "docs/explorers notebooks/explore docs/teaching notebooks/course/exercises/*",
    "Planning from your data": "docs/app docs/files docs/history docs/planning notebooks/plan_your_day "
    "docs/rooms docs/week notebooks/plan_your_rooms docs/bookings docs/ledger notebooks/plan_your_bookings "
    "docs/backtest data/README",
    "Reference": "docs/api reference/index docs/benchmarks docs/architecture docs/adding-a-method",
}
_WIDGET = "application/vnd.jupyter.widget-view+json"
# Longer code is folded, so that a page reads as text and results. The other folders show 12 lines.
_UNFOLDED_LINES = {"papers": 0, "exercises": math.inf}


def gather(runs: Path, sources: Path) -> None:
    for folder in ("data", "figures"):
        shutil.copytree(ROOT / folder, sources / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for path in [
        ROOT / "LICENSE",
        ROOT / "CITATION.cff",
        *(ROOT / "docs").glob("*.md"),
        *(ROOT / "docs").glob("*.csv"),
    ]:
        _write(sources / path.relative_to(ROOT), path.read_text(encoding="utf-8"))
    contents = [
        _contents([_menu_entry(name, names) for name in names.split()], f":caption: {title}", ":hidden:")
        for title, names in SECTIONS.items()
    ]
    _write(sources / "index.md", "\n\n".join([(ROOT / "README.md").read_text(encoding="utf-8"), *contents]))

    modules = list(public_modules())
    for module in modules:
        _write(sources / "reference" / f"{module.__name__}.md", reference_page(module))
    listing = _contents([module.__name__ for module in modules], ":maxdepth: 1")
    _write(
        sources / "reference" / "index.md", f"# API reference\n\nEach public module, in full.\n\n{listing}"
    )

    cards = []
    for path in sorted((ROOT / "notebooks").glob("**/[!.]*.ipynb"), key=lambda x: (len(x.parts), x)):
        if path.parent.name in ("solutions", ".ipynb_checkpoints"):
            continue
        run = None if path.parent.name == "exercises" else read_run(runs / path.stem)
        shown = _UNFOLDED_LINES.get(path.parent.name, 12)
        notebook = _for_reading(nbformat.read(run.folder / path.name if run else path, 4), shown)
        _write(sources / path.relative_to(ROOT), nbformat.writes(notebook))
        if run and run.figures:
            cards.append(_card(run, notebook, path.relative_to(ROOT), sources))
    opening = "# Gallery\n\nEach picture opens a notebook, shown with the results of a quick run."
    _write(sources / "gallery.md", "\n\n".join([opening, "```{container} gallery", *cards, "```"]))


def _menu_entry(name: str, section: str) -> str:
    """Where a section holds both pages of the manual and notebooks, each entry says which it is."""
    if name.startswith("notebooks/") and "*" not in name:
        kind, text = "Notebook", nbformat.read(ROOT / f"{name}.ipynb", 4).cells[0].source
    elif name.startswith("docs/") and "notebooks/" in section:
        kind, text = "Manual", (ROOT / f"{name}.md").read_text(encoding="utf-8")
    else:
        return name
    return f"{kind} · {text.splitlines()[0].lstrip('# ')} <{name}>"


def _for_reading(notebook: nbformat.NotebookNode, unfolded_lines: float) -> nbformat.NotebookNode:
    """A page has no kernel behind it, so a widget gives way to its picture, or to nothing."""
    notebook.metadata.pop("widgets", None)
    notebook.metadata["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    notebook.cells = [x for x in notebook.cells if "injected-parameters" not in x.metadata.get("tags", [])]
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        for output in list(cell.outputs):
            was_widget = output.get("data", {}).pop(_WIDGET, None) and set(output.data) <= {"text/plain"}
            if was_widget or output.get("data") == {"text/plain": ""}:
                cell.outputs.remove(output)
            elif output.get("name") == "stderr":  # A warning is shown without its path and line of code.
                output.text = re.sub(r"(?m)^.*:\d+: (\w*Warning: .*\n)(  .*\n)?", r"\1", output.text)
        if cell.source.count("\n") >= unfolded_lines:
            cell.metadata["tags"] = [*cell.metadata.get("tags", []), "hide-input"]
    return notebook


def _card(run: Run, notebook: nbformat.NotebookNode, page: Path, sources: Path) -> str:
    """A notebook's entry in the gallery, with the picture that the README shows of it, or else its first."""
    title = notebook.cells[0].source.splitlines()[0].lstrip("# ")
    picture = Path("figures", f"{run.notebook}.png")
    if not (sources / picture).exists():
        shown = re.findall(r'show_figure\(\s*"([^"]+)"', "\n".join(cell.source for cell in notebook.cells))
        first = next(name for name in [*shown, *run.figures] if name in run.figures)
        shutil.copy(run.figures[first], sources / picture)
    return f"[![]({picture.as_posix()}){title}]({page.as_posix()})"


def _contents(names: list[str], *options: str) -> str:
    return "\n".join(["```{toctree}", ":glob:", *options, "", *names, "```"])


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")

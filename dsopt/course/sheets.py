"""Students' sheets, made from the worked solutions.

In code, the lines from `# BEGIN SOLUTION` to `# END SOLUTION` become a blank. A text cell tagged `predict` gains
room for a prediction, one tagged `reveal` is folded shut, and one tagged `solution` becomes room for an answer.
"""

import hashlib
import json
import os
import re
from pathlib import Path

from nbformat import NotebookNode

from dsopt.errors import InputError

_FORMAT = 1
_SOLUTION = re.compile(r"^( *)# BEGIN SOLUTION *\n.*?^ *# END SOLUTION *$", re.MULTILINE | re.DOTALL)
_MARKER = re.compile(r"#\s*(BEGIN|END)\s+SOLUTION", re.IGNORECASE)
_BLANK = r"\1raise NotImplementedError  # Replace this line with your answer."
_TEXTS = {
    "predict": "{}\n\n*Your prediction (double-click to write it here):*",
    "reveal": "<details>\n<summary>What to see (open once you have run the cell above)</summary>\n\n{}\n\n</details>",
    "solution": "*Your answer (double-click to write it here):*",
}


def write_sheets(folder: str | os.PathLike[str], *, force: bool = False) -> list[Path]:
    """Write `folder`/exercises from `folder`/solutions, and return the sheets' paths.

    If any sheet there has been worked in, nothing is written unless `force` is set.
    """
    import nbformat

    solutions = sorted(Path(folder, "solutions").glob("*.ipynb"))
    if not solutions:
        raise InputError(f"folder is {str(folder)!r}; it must hold solutions/, with notebooks in it.")
    sheets = {Path(folder, "exercises", path.name): _sheet(path) for path in solutions}
    worked = [str(path) for path in sheets if path.exists() and not force and _worked_in(path)]
    if worked:
        raise InputError(
            f"These sheets have been edited: {', '.join(worked)}. Move them away, or replace them with --force "
            "(force=True). Nothing was written."
        )
    Path(folder, "exercises").mkdir(exist_ok=True)
    for path, sheet in sheets.items():
        nbformat.write(sheet, path)
    return list(sheets)


def read_notebook(path: Path) -> NotebookNode:
    import nbformat

    try:
        return nbformat.read(path, as_version=4)
    except (ValueError, AttributeError, nbformat.ValidationError):
        raise InputError(f"{path} is not a Jupyter notebook.") from None


def _sheet(solution: Path) -> NotebookNode:
    notebook = read_notebook(solution)
    for position, cell in enumerate(notebook.cells, start=1):
        tags = cell.metadata.get("tags", [])
        where = f"Cell {position} of {solution}"
        if cell.cell_type == "code":
            cell.update(source=_blanked(cell.source, tags, where), outputs=[], execution_count=None)
        else:
            cell.source = next((_TEXTS[tag] for tag in _TEXTS if tag in tags), "{}").format(cell.source)
        cell.metadata = {"tags": tags} if tags else {}
    # Widget state and run records could hold answers too.
    kept = {
        key: notebook.metadata[key] for key in ("kernelspec", "language_info") if key in notebook.metadata
    }
    notebook.metadata = kept | {"dsopt_sheet": {"format": _FORMAT, "digest": _digest(notebook)}}
    return notebook


def _blanked(source: str, tags: list[str], where: str) -> str:
    blanked, blanks = _SOLUTION.subn(_BLANK, source)
    if len(_MARKER.findall(source)) != 2 * blanks or (not blanks and {"exercise", "solution"} & set(tags)):
        raise InputError(
            f"{where} would give its answer away. Put each answer between the lines `# BEGIN SOLUTION` and "
            "`# END SOLUTION`."
        )
    return blanked


def _digest(notebook: NotebookNode) -> str:
    return hashlib.sha256(json.dumps([cell.source for cell in notebook.cells]).encode()).hexdigest()[:16]


def _worked_in(sheet: Path) -> bool:
    try:
        notebook = read_notebook(sheet)
    except InputError:
        return True
    return notebook.metadata.get("dsopt_sheet", {}).get("digest") != _digest(notebook)

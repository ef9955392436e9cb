"""A page's settings as a Papermill parameter file, which `dsopt run -f` takes too. It holds no row of any table."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from dsopt.batch.parameter_file import parameter_file, read_parameter_file
from dsopt.errors import InputError
from dsopt.planning.planner import InputTable, Planner


@dataclass
class Saved:
    """`values` are the settings. `files` has the names of each table's files, and `choices` how they are read.

    `unused` names the parameters of a loaded file that the page has no control for.
    """

    values: dict[str, object] = field(default_factory=dict)
    files: dict[str, list[str]] = field(default_factory=dict)
    choices: dict[str, dict[str, object]] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)


def parameters_of(planner: Planner, saved: Saved) -> dict[str, object]:
    """The notebook's parameters that make the same plan."""
    parameters: dict[str, object] = {}
    for table in planner.tables:
        if names := saved.files.get(table.name):
            parameters[table.name] = names[0] if len(names) == 1 else names
            parameters |= _reading_parameters(table, saved.choices[table.name])
    settings = planner.settings
    return parameters | {name: value for name, value in saved.values.items() if not settings[name].daily}


def _reading_parameters(table: InputTable, choices: Mapping[str, object]) -> dict[str, object]:
    own = {table.parameters[name]: value for name, value in choices.items() if name in table.parameters}
    others = {name: value for name, value in choices.items() if name not in table.parameters}
    return own | {table.options: others} if others else own


def settings_file(planner: Planner, saved: Saved) -> bytes:
    heading = f"# Settings for the tab “{planner.title}” of dsopt app.\n"
    if planner.notebook:
        heading += (
            f"# In the folder with the files: dsopt run {planner.notebook} -f {planner.file_name}.yaml\n"
        )
    return heading.encode("utf-8") + parameter_file(parameters_of(planner, saved))


def read_settings(planner: Planner, name: str, content: bytes) -> Saved:
    parameters = dict(read_parameter_file(content, name))
    saved = Saved()
    for table in planner.tables:
        _take_table(table, parameters, saved, shares_name=table.name in planner.settings)
    saved.values = {key: parameters.pop(key) for key in planner.settings if key in parameters}
    if foreign := [str(key) for key in parameters if key not in planner.notebook_only]:
        raise InputError(
            f"Nothing was loaded, as {name} has settings that this tab lacks: {', '.join(foreign[:6])}. "
            "It may have been saved from another tab."
        )
    saved.unused += [key for key, value in parameters.items() if value is not None]
    return saved


def _take_table(table: InputTable, parameters: dict[str, object], saved: Saved, *, shares_name: bool) -> None:
    """Move one table's file names and choices from `parameters` to `saved`."""
    if not shares_name or isinstance(parameters.get(table.name), str):
        files = parameters.pop(table.name, None) or []
        saved.files[table.name] = [
            x for x in (files if isinstance(files, list) else [files]) if isinstance(x, str)
        ]
    choices = {name: parameters.pop(parameter, None) for name, parameter in table.parameters.items()}
    others = parameters.pop(table.options, None) or {}
    if isinstance(others, dict):
        choices |= others
    else:
        saved.unused.append(table.options)
    saved.choices[table.name] = {name: value for name, value in choices.items() if value is not None}

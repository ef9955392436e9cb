"""environment.yml and pyproject.toml say the same."""

import tomllib
from pathlib import Path

import yaml
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
WORKBENCH = "jupyterlab cvxpy mosek pyscipopt matplotlib seaborn ipywidgets papermill pytest nbval"


def declared(**platform):
    extras = [line for extra in PROJECT["optional-dependencies"].values() for line in extra]
    requirements = map(Requirement, [*PROJECT["dependencies"], *extras])
    return [each for each in requirements if not each.marker or each.marker.evaluate(platform)]


def test_the_environment_names_the_workbench_with_the_versions_of_the_project():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text(encoding="utf-8"))["dependencies"]
    listed = [Requirement(line) for line in [*conda, *pip["pip"]] if not line.startswith("--")]
    listed = {str(each) for each in listed if each.name not in ("python", "pip", "scip")}
    assert set(WORKBENCH.split()) <= {Requirement(line).name for line in listed}
    assert listed <= {str(each) for each in declared(sys_platform="linux")}


def test_an_intel_mac_gets_a_numba_that_has_a_wheel():
    def allows(version, machine):
        requirements = declared(sys_platform="darwin", platform_machine=machine)
        return all(version in each.specifier for each in requirements if each.name == "numba")

    assert allows("0.62.1", "x86_64") and allows("0.63", "arm64")
    assert not allows("0.63", "x86_64")

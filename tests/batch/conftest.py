from types import SimpleNamespace

import pytest

from dsopt import warm_up
from dsopt.batch import local
from dsopt.batch.task import Outcome
from dsopt.cli import main


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    folder = tmp_path / "project"
    folder.mkdir()
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    """A note of each time that `dsopt init` would have compiled."""
    calls = []
    monkeypatch.setattr(warm_up, "STEPS", {"everything": lambda: calls.append("everything")})
    return calls


@pytest.fixture
def dsopt(capsys):
    def command(*arguments):
        status = main(list(map(str, arguments)))
        printed = capsys.readouterr()
        return SimpleNamespace(status=status, out=printed.out, err=printed.err)

    return command


@pytest.fixture
def executed(monkeypatch):
    """The tasks handed to a stand-in for the kernel, which is slow to start. `fail=True` makes one fail."""
    tasks = []

    def execute(task, *_):
        tasks.append(task)
        files = {task.notebook_file: task.notebook.encode()}
        if task.parameters.get("fail"):
            return Outcome(error="cell 2 raised ValueError", files=files)
        table = f"risk,cost,note\r\n0.10,{len(tasks)},'=A1\r\n,-inf,NA\r\n".encode()
        facts = {"finished": f"{len(tasks):04}", "seconds": 1.0, "seeds": {}, "versions": {}, "solves": []}
        return Outcome(files=files | {"tables/costs.csv": table}, facts=facts | {"warnings": []})

    monkeypatch.setattr(local, "execute", execute)
    return tasks

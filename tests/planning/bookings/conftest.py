import pytest

from dsopt.mdp.office import fitting


@pytest.fixture(autouse=True)
def brief_tuning(monkeypatch):
    monkeypatch.setattr(fitting, "_GENERATIONS", 2)
    monkeypatch.setattr(fitting, "_FUTURES", 1)
    monkeypatch.setattr(fitting, "_LIST_FUTURES", 2)

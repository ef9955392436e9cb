"""Scripts that pip has already installed look for the command here. It lives in `dsopt.cli`."""

from importlib import import_module


def main(arguments: list[str] | None = None) -> int:
    # By name, because the command stands above this package.
    return import_module("dsopt.cli").main(arguments)

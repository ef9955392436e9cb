"""The planners that the app offers, in the order of its tabs."""

from importlib import import_module

from dsopt.planning.planner import Planner

# Each is a folder of this package, whose description.py has a PLANNER.
FOLDERS = ("day", "rooms", "bookings")


def planners() -> list[Planner]:
    return [import_module(f"dsopt.planning.{folder}.description").PLANNER for folder in FOLDERS]

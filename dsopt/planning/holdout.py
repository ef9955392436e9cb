"""The earlier home of these names, until the planner of rooms imports them from their new ones."""

from dsopt.planning.evidence import Holdout
from dsopt.planning.splits import describe, hold_out, require_history, scarcity, with_margin

__all__ = ["Holdout", "describe", "hold_out", "require_history", "scarcity", "with_margin"]

"""A user's file of past durations goes in, and a timetable comes out."""

from dsopt.widgets.your_day.explorer import explore_your_day

__all__ = ["explore_your_day"]

"""A history goes in, and a recommended day comes out with the evidence for it."""

from dsopt.planning.backtest.result import Backtest
from dsopt.planning.bookings.desk import Booking, Desk
from dsopt.planning.bookings.plan import BookingPlan
from dsopt.planning.bookings.recommend import plan_bookings
from dsopt.planning.bookings.requests import RequestLog, read_requests
from dsopt.planning.day.attendance import Attendance, read_attendance
from dsopt.planning.day.plan import DayPlan
from dsopt.planning.day.questions import Capacity
from dsopt.planning.day.recommend import plan_day
from dsopt.planning.rooms.cases import Cases, read_cases
from dsopt.planning.rooms.plan import RoomPlan
from dsopt.planning.rooms.recommend import plan_rooms

__all__ = [
    "Attendance",
    "Backtest",
    "Booking",
    "BookingPlan",
    "Capacity",
    "Cases",
    "DayPlan",
    "Desk",
    "RequestLog",
    "RoomPlan",
    "plan_bookings",
    "plan_day",
    "plan_rooms",
    "read_attendance",
    "read_cases",
    "read_requests",
]

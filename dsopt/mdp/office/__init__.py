"""Booking in a real office: each request is a course of visits, booked on a dated calendar when it is made."""

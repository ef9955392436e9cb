"""Any table of a user's, read as typed columns."""

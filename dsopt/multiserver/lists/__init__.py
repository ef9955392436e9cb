"""Theatre lists: which cases go in which room, in what order, and which wait. All on plain arrays."""

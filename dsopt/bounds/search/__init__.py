"""Find the points of a `FeasibleSet` that matter by solving programs over it, so that none need be listed."""

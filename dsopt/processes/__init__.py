"""The one way in which dsopt runs a child process: for notebooks in batch, for comparisons and for marking."""

"""`python -m dsopt` is the `dsopt` command."""

from dsopt.cli import main

if __name__ == "__main__":
    raise SystemExit(main())

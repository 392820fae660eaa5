"""Lets ``python -m hybridmpc`` run the command."""

from hybridmpc._cli import main

if __name__ == "__main__":
    raise SystemExit(main())

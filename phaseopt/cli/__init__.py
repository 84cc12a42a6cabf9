"""The `phaseopt` command. A subcommand is a module with `configure` and `run`, listed in `program.COMMANDS`."""

from phaseopt.cli.program import main

__all__ = ["main"]

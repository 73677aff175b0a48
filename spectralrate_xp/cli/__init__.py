"""The `spectralrate` command: arguments in, text out."""

from spectralrate_xp.cli.arguments import parser
from spectralrate_xp.cli.running import main, run

__all__ = ["main", "parser", "run"]

from spectralrate_xp.cli import run

raise SystemExit(run())

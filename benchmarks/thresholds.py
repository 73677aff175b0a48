"""How much the answers on real recordings hang on our thresholds.

SPECTRALRATE_TEST_DATA=FOLDER python benchmarks/thresholds.py [DRAWS]

In each draw, every named number of the search and the checks is moved up or down by a fifth.
"""

import ast
import importlib
import multiprocessing
import random
import sys
from pathlib import Path

import spectralrate_xp as sr
from visible import REFERENCES, ours, recordings

PACKAGES = ("selection", "hmm", "checks", "instrument")
FIXED = {"MOST_STATES"}
"""It is part of the interface."""


def constants():
    """The module and the name of each number that is written out."""
    for package in PACKAGES:
        for path in sorted((Path(sr.__file__).parent / package).glob("*.py")):
            module = importlib.import_module(f"{sr.__name__}.{package}.{path.stem}")
            for node in ast.parse(path.read_text()).body:
                if isinstance(node, ast.Assign) and not any(names_in(node.value)):
                    names = set(names_in(node.targets[0])) - FIXED
                    numbers = (n for n in sorted(names) if type(vars(module)[n]) in (int, float))
                    yield from ((module, name) for name in numbers)


def names_in(node):
    return (each.id for each in ast.walk(node) if isinstance(each, ast.Name))


def moved(value, factor):
    if isinstance(value, int):
        return max(round(value * factor), 1)
    # A share stays one.
    return 1 - (1 - value) / factor if value < 1 <= value * factor else value * factor


def outcomes(draw):
    """Draw 0 moves nothing."""
    for home, name in [*constants()] * bool(draw):
        old, chance = vars(home)[name], random.Random(f"{draw} {home.__name__} {name}")
        new = moved(old, chance.choice([0.8, 1.2]))
        for module in [m for key, m in sys.modules.items() if key.startswith(sr.__name__)]:
            if module is home or (name[0] != "_" and vars(module).get(name) is old):
                setattr(module, name, new)
    return {name: ours(name, recordings(name)) for name in REFERENCES}


if __name__ == "__main__":
    draws = int(sys.argv[1]) if sys.argv[1:] else 10
    print(len([*constants()]), "numbers are moved")
    with multiprocessing.get_context("spawn").Pool(maxtasksperchild=1) as pool:
        first, *others = pool.map(outcomes, range(draws + 1), chunksize=1)
    for draw, found in enumerate(others, 1):
        changed = {name: own for name, own in found.items() if own != first[name]}
        turned = sum(own[0] != first[name][0] for name, own in changed.items())
        print(f"draw {draw}: {turned} turn wrong or right, of {len(changed)} that change", changed)

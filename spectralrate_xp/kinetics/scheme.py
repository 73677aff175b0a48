"""A kinetic scheme: named states in named classes, and an expression for each rate."""

from __future__ import annotations

import ast
import functools
import itertools
import math
import numbers
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.kinetics import expressions

MOST_STATES, _MOST_CLASSES = 36, 10
_ARROW = re.compile(r"\s*(?<!<)(?:->|→)\s*")


class _EntryError(InputError):
    """A fault in the entry `key` of the argument `part`."""

    part = key = ""


def _fault(part: str, key: object, words: str) -> InputError:
    error = _EntryError(f"in {part}, {key!r} {words}" if key else f"{part} {words}")
    error.part, error.key = part, str(key)
    return error


class Chain(NamedTuple):
    """The states that the signal follows. With copies, each says how many are in each state."""

    level: Array
    """The class of each state, in rising order."""
    ways: Array
    """(rates, states, states): how often each of the scheme's rates counts in each of these."""


@dataclass(frozen=True)
class Scheme:
    """A mechanism for `fit_scheme`. `Scheme.read(path)` takes these arguments from a TOML file.

    Args:
        classes: The states that give each signal, by rising level: {"shut": ["R", "AR"], ...}.
        rates: For each "R -> AR", an expression in parameters and conditions, such as "k_on * c".
            A parameter is positive, unless it stands only within `exp` or starts at 0 or below.
        fixed: Values of parameters that are not fitted.
        start: Values to start from. None are needed.
        reversible: Whether detailed balance is imposed on every cycle.
        copies: The number of identical, independent channels that the signal sums.
    """

    classes: Mapping[str, Any]
    rates: Mapping[str, Any]
    fixed: Mapping[str, float] | None = None
    start: Mapping[str, float] | None = None
    reversible: bool = False
    copies: int = 1

    def __post_init__(self) -> None:
        vars(self).update(classes=_classes(self.classes), rates=_rates(self.rates))
        self._check_connections()
        vars(self).update({part: self._values(part) for part in ("fixed", "start")})
        if both := self._given("fixed").keys() & self._given("start").keys():
            raise _fault("start", both.pop(), "is fixed as well; give it in only one")
        if not isinstance(self.reversible, (bool, np.bool_)):
            raise _fault("reversible", "", f"is {self.reversible!r}; give true or false")
        self._check_copies()
        vars(self).update(reversible=bool(self.reversible), copies=int(self.copies))
        for key, (i, j) in zip(self.rates, self._pairs, strict=True):
            if self.reversible and (j, i) not in self._pairs:
                raise _fault("rates", key, "has no reverse; add it, or leave out reversible")

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Scheme:
        """From a TOML file whose keys are the arguments."""
        try:
            text = Path(path).read_text("utf-8-sig")
            given, known = tomllib.loads(text), [field.name for field in fields(cls)]
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; check the path") from None
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{path}: it is not TOML ({error}); write each rate once, in quotes, as in "
                '"R -> AR" = "k_on * c", and save it as UTF-8'
            ) from None
        try:
            for key in given.keys() - known:
                raise _fault(key, "", f"is no part of a scheme; use {', '.join(known)}")
            return cls(given.pop("classes", None), given.pop("rates", None), **given)
        except _EntryError as error:
            raise InputError(f"{path}{_line_of(text, error)}: {error}") from None

    @property
    def states(self) -> list[str]:
        return [state for own in self.classes.values() for state in own]

    @functools.cached_property
    def _pairs(self) -> list[tuple[int, int]]:
        found = []
        for key in self.rates:
            ends = _ARROW.split(key.strip())
            if len(ends) != 2 or ends[0] == ends[1]:
                raise _fault("rates", key, "is no jump; write 'FROM -> TO', one for each way")
            for name in set(ends) - set(self.states):
                known = ", ".join(self.states)
                raise _fault("rates", key, f"names {name!r}, which is in no class; use {known}")
            if (pair := (self.states.index(ends[0]), self.states.index(ends[1]))) in found:
                raise _fault("rates", key, "is given twice; keep one")
            found.append(pair)
        return found

    @functools.cached_property
    def _trees(self) -> list[ast.expr]:
        found = []
        for key, text in self.rates.items():
            try:
                found.append(expressions.parse(text))
            except ValueError as error:
                raise _fault("rates", key, f"is {text[:60]!r}, but {error}") from None
        return found

    @functools.cached_property
    def _names(self) -> dict[str, bool]:
        """Of the parameters and conditions, in order; and whether each stands only in exponents."""
        found: dict[str, bool] = {}
        for name, within in itertools.chain(*map(expressions.names_in, self._trees)):
            found[name] = within and found.get(name, True)
        return found

    def _given(self, part: str) -> Mapping[str, float]:
        return getattr(self, part) or {}

    def _check_connections(self) -> None:
        joined = {0}
        for _ in self.states:
            joined |= {k for pair in self._pairs if joined & set(pair) for k in pair}
        for k, state in enumerate(self.states):
            if k not in joined:
                own = next(name for name, states in self.classes.items() if state in states)
                words = f"has {state!r}, which no rates join to {self.states[0]!r}; add one"
                raise _fault("classes", own, words)

    def _values(self, part: str) -> dict[str, float]:
        given, names = self._given(part), self._names
        if not isinstance(given, Mapping):
            raise _fault(part, "", f"is {given!r}; give a number for each name")
        for name, value in given.items():
            if spelled(name) not in names:
                raise _fault(part, name, f"is in no rate; use one of {', '.join(names)}")
            if not _is_number(value):
                raise _fault(part, name, f"is {value!r}; give a finite number")
        return {spelled(name): float(value) for name, value in given.items()}

    def _check_copies(self) -> None:
        copies, size = self.copies, len(self.states)
        if not _is_number(copies) or copies != int(copies) or not 0 < copies < _MOST_CLASSES:
            raise _fault("copies", "", f"is {copies!r}; give 1 to {_MOST_CLASSES - 1}")
        if copies > 1 and len(self.classes) != 2:
            raise _fault("copies", "", "needs two classes, shut and open; join the others to them")
        if (count := math.comb(size + int(copies) - 1, size - 1)) > MOST_STATES:
            words = f"is {copies}, which makes {count} states; give at most {MOST_STATES}"
            raise _fault("copies", "", words)

    @functools.cached_property
    def _single(self) -> Chain:
        return self._chain_of(1)

    @functools.cached_property
    def _chain(self) -> Chain:
        return self._chain_of(self.copies)

    def _chain_of(self, copies: int) -> Chain:
        level = [k for k, own in enumerate(self.classes.values()) for _ in own]
        every = itertools.combinations_with_replacement(range(len(level)), copies)
        states = sorted(every, key=lambda each: sum(level[k] for k in each))
        ways = np.zeros((len(self._pairs), len(states), len(states)))
        for (edge, (i, j)), (row, each) in itertools.product(
            enumerate(self._pairs), enumerate(states)
        ):
            if i in each:
                at = each.index(i)
                after = tuple(sorted((*each[:at], j, *each[at + 1 :])))
                ways[edge, row, states.index(after)] = each.count(i)
        return Chain(np.array([sum(level[k] for k in each) for each in states]), ways)


def spelled(name: object) -> str:
    """As the parser spells it, which takes the micro sign for a Greek mu."""
    return unicodedata.normalize("NFKC", str(name)).strip()


def _is_number(value: Any) -> bool:
    real = isinstance(value, numbers.Real) and type(value) is not bool
    return real and -math.inf < value < math.inf


def _classes(given: Any) -> dict[str, list[str]]:
    if not isinstance(given, Mapping) or not 2 <= len(given) <= _MOST_CLASSES:
        cure = f'give 2 to {_MOST_CLASSES} by rising level, as in shut = ["R", "AR"]'
        raise _fault("classes", "", f"is {given!r}; {cure}")
    found: dict[str, list[str]] = {}
    for name, own in given.items():
        own = [own] if isinstance(own, str) else own
        if not (isinstance(own, (list, tuple)) and own and all(isinstance(s, str) for s in own)):
            known = name in ("reversible", "copies")
            cure = "move it above the file's first [table]" if known else "give its states' names"
            raise _fault("classes", name, f"is {own!r}; {cure}")
        found[str(name)] = [state.strip() for state in own]
        every = [state for each in found.values() for state in each]
        if len(every) > MOST_STATES or len(set(every)) < len(every):
            words = f"names a state again, or makes over {MOST_STATES}; give each state one class"
            raise _fault("classes", name, words)
    return found


def _rates(given: Any) -> dict[str, str]:
    if not isinstance(given, Mapping) or not given:
        raise _fault("rates", "", f'is {given!r}; give each, as in "R -> AR" = "k_on * c"')
    for key, value in given.items():
        if key in ("reversible", "copies"):
            raise _fault("rates", key, "is no rate; move it above the file's first [table]")
        if not isinstance(value, str) and not (_is_number(value) and value > 0):
            raise _fault("rates", key, f"is {value!r}; give an expression, or a number above 0")
    return {str(k): v if isinstance(v, str) else repr(float(v)) for k, v in given.items()}


def _line_of(text: str, error: _EntryError) -> str:
    at = 0
    for word in filter(None, (error.part, error.key)):
        opens = re.compile(rf"""(?m)(?:^|[{{,.\[])[ \t]*["']?({re.escape(word)})["']?\s*[=\].]""")
        if (found := opens.search(text, at)) is None:
            break
        at = found.end(1)
    return f", line {text.count(chr(10), 0, at) + 1}" * bool(at)

"""Numba kernels for lines of plain decimal numbers. The reader gives up on anything else."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.tables import Array

_POWERS = np.array([float(f"1e{k}") for k in range(280)])
_FULL = 10**17
"""Further digits are beyond a float's precision."""
_ZERO, _NINE, _PLUS, _MINUS, _SMALL_E, _CAPITAL_E, _NEWLINE = b"09+-eE\n"
_COMMA, _POINT = b",."


@kernel()
def read_lines(text: Array, separator: int, decimal: int, columns: Array, row: int) -> int:
    """Fill `columns` from `row` on, and return the next row; or -1 for text that is not plain.

    The text must end with a newline. Up to 15 digits are rounded exactly, as Python rounds them.
    """
    at, one, width = np.uint64(0), np.uint64(1), len(columns)
    while at < text.size:
        for column in range(width):
            negative = text[at] == _MINUS
            at += one if negative else np.uint64(0)
            digits, power, seen, after_mark = 0, 0, False, 0
            while True:
                if _ZERO <= text[at] <= _NINE:
                    if digits < _FULL:
                        digits = 10 * digits + (int(text[at]) - _ZERO)
                        power = power - after_mark
                    else:
                        power += 1 - after_mark
                    seen = True
                elif text[at] == decimal and not after_mark:
                    after_mark = 1
                else:
                    break
                at += one
            if text[at] == _SMALL_E or text[at] == _CAPITAL_E:
                at += one
                sign, exponent = -1 if text[at] == _MINUS else 1, 0
                at += one if text[at] == _MINUS or text[at] == _PLUS else np.uint64(0)
                seen &= _ZERO <= text[at] <= _NINE
                while _ZERO <= text[at] <= _NINE and exponent < _POWERS.size:
                    exponent, at = 10 * exponent + (int(text[at]) - _ZERO), at + one
                power += sign * exponent
            ends = text[at] == (separator if column + 1 < width else _NEWLINE)
            if not (seen and ends and abs(power) < _POWERS.size and row < columns.shape[1]):
                return -1
            value = digits / _POWERS[-power] if power < 0 else digits * _POWERS[power]
            columns[column, row], at = -value if negative else value, at + one
        row += 1
    return row


@kernel()
def write_lines(rows: Array, places: Array, text: Array) -> int:
    """Fill `text` with CSV, and return its length. NaN is an empty cell.

    Each column has at most its number of decimal `places`, and under 18 digits in all.
    """
    at, spare = 0, np.empty(40, np.uint8)
    for row in rows:
        for column, value in enumerate(row):
            if not np.isnan(value):
                number = np.int64(np.rint(abs(value) * _POWERS[places[column]]))
                decimals = places[column]
                text[at] = _MINUS
                at += int(value < 0 and number > 0)
                while decimals > 1 and number % 10 == 0:
                    number, decimals = number // 10, decimals - 1
                count = 0
                while number or count <= decimals:
                    spare[count], number, count = _ZERO + number % 10, number // 10, count + 1
                for k in range(count - 1, -1, -1):
                    text[at], text[at + 1] = spare[k], _POINT
                    at += 2 if k == decimals > 0 else 1
            text[at] = _COMMA if column + 1 < row.size else _NEWLINE
            at += 1
    return at

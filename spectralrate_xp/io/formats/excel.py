"""Excel's .xlsx. Each sheet is read as the text table that it shows."""

from __future__ import annotations

import csv
import dataclasses
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

from spectralrate_xp.data.errors import InputError
from spectralrate_xp.io.columns import Column, Contents, NoNumbersError, check_unpacked, library
from spectralrate_xp.io.text import delimited


def sheets(path: Path) -> Iterator[tuple[str, bytes]]:
    """Each one's title, and its table as text."""
    openpyxl = library("openpyxl", "openpyxl")
    size = path.stat().st_size
    with zipfile.ZipFile(path) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()), size)
    with path.open("rb") as file, warnings.catch_warnings():
        # openpyxl warns of styles and extensions, which have no bearing on the numbers.
        warnings.simplefilter("ignore")
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            rows, cells = [], 0
            for row in sheet.iter_rows(values_only=True):
                rows.append([_shown(value) for value in row])
                cells = max(cells, len(row))
                check_unpacked(8 * cells * len(rows), size)
            table = io.StringIO()
            writer = csv.writer(table, delimiter=";", lineterminator="\n")
            writer.writerows(row + [""] * (max(cells, 2) - len(row)) for row in rows)
            yield sheet.title, table.getvalue().encode()


def read(path: Path) -> Contents:
    tables = {title: own for title, text in sheets(path) if (own := _columns(title, text))}
    if not tables:
        raise InputError("it holds no numbers on any sheet; give a table with a row for each frame")
    return Contents(
        [
            dataclasses.replace(
                column, name=f"{title}/{column.name}" if len(tables) > 1 else column.name
            )
            for title, columns in tables.items()
            for column in columns
        ]
    )


def _columns(title: str, text: bytes) -> list[Column]:
    """A sheet of notes has none. What is wrong with a table is told to whoever asks for it."""
    try:
        columns, notes, *_ = delimited.from_bytes(text)
    except NoNumbersError:
        return []
    except InputError as error:
        return [Column("", list, 0, problem=f"sheet {title!r}: {error}")]
    return [
        dataclasses.replace(
            column,
            problem=column.problem and f"sheet {title!r}: {column.problem}",
            warnings=notes + column.warnings,
        )
        for column in columns
    ]


def _shown(value: object) -> str:
    return "" if value is None else " ".join(str(value).splitlines())

"""Excel's .xlsx. Each sheet is read as the text table that it shows."""

from __future__ import annotations

import csv
import dataclasses
import io
import warnings
import zipfile
from pathlib import Path

from spectralrate_xp.io.columns import Contents, check_unpacked, library
from spectralrate_xp.io.text import delimited
from spectralrate_xp.records.errors import InputError


def read(path: Path) -> Contents:
    openpyxl = library("openpyxl", "openpyxl")
    size = path.stat().st_size
    with zipfile.ZipFile(path) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()), size)
    sheets, problems = {}, []
    with path.open("rb") as file, warnings.catch_warnings():
        # openpyxl warns of styles and extensions, which have no bearing on the numbers.
        warnings.simplefilter("ignore")
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            rows, cells = [], 0
            for row in sheet.iter_rows(values_only=True):
                rows.append([str(v).replace("\n", " ") if v is not None else "" for v in row])
                cells = max(cells, len(row))
                check_unpacked(8 * cells * len(rows), size)
            table = io.StringIO()
            writer = csv.writer(table, delimiter=";", lineterminator="\n")
            writer.writerows(row + [""] * (max(cells, 2) - len(row)) for row in rows)
            try:
                sheets[sheet.title] = delimited.from_bytes(table.getvalue().encode()).columns
            except InputError as error:
                problems.append(f"sheet {sheet.title!r}: {error}")
    # A sheet of notes is passed over, but a broken table is not.
    broken = [problem for problem in problems if "it holds no" not in problem]
    if broken or not sheets:
        raise InputError((broken or problems or ["it has no sheets"])[0])
    return Contents(
        [
            dataclasses.replace(
                column, name=f"{title}/{column.name}" if len(sheets) > 1 else column.name
            )
            for title, columns in sheets.items()
            for column in columns
        ]
    )

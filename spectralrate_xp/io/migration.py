"""Saved results of earlier formats, brought up to the present one."""

from __future__ import annotations

from typing import Any

import numpy as np

_DOUBTS = {
    "few-transitions",
    "filter-too-long",
    "imprecise",
    "not-stationary",
    "not-two-state",
    "undersampled",
    "unsettled",
}


def from_format_1(saved: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had no severities, and no levels. Its settings lack only what has a default."""
    warnings = [warning | {"severity": _severity(warning)} for warning in saved["warnings"]]
    evidence = saved["evidence"]
    levels = None if evidence is None else _levels(evidence, saved["settings"])
    return saved | {"warnings": warnings, "levels": levels}


def _severity(warning: dict[str, Any]) -> str:
    rates_differ = str(warning["message"]).startswith("The recordings' rates differ")
    return "doubt" if warning["code"] in _DOUBTS or rates_differ else "note"


def _levels(evidence: dict[str, Any], settings: dict[str, Any]) -> list[float]:
    middles, edges = np.array(evidence["signal"], float), np.array(settings["edges"], float)
    if settings["basis"] == "linear":
        widths = np.gradient(edges)
    else:
        outer = 2 * middles[[0, -1]] - edges[[0, -1]]
        widths = np.diff(edges, prepend=outer[0], append=outer[1])
    shares = np.array([evidence["density_a"], evidence["density_b"]], float) * widths
    with np.errstate(all="ignore"):
        return list(shares @ middles / shares.sum(1))

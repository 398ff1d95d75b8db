"""Figures as text, the same on the terminal and in the report."""

from collections.abc import Mapping
from typing import Any

_SIGNS = {"exact": "", "above": "< ", "below": "> "}


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{number(seconds * scale)} {unit}"


def size(count: float) -> str:
    return f"{number(count / 1e9)} GB" if count >= 1e9 else f"{number(count / 1e6)} MB"


def measure_cells(measure: Mapping[str, Any]) -> tuple[str, str, str]:
    """Time, peak memory and disk."""
    if measure.get("cut_off"):
        return f"cut off at {measure['seconds']:.0f} s", "", ""
    memory, disk = (size(measure[key]) if measure.get(key) else "" for key in ("memory", "disk"))
    return duration(measure["seconds"]), memory, disk


def value_text(target: Mapping[str, Any]) -> str:
    return _SIGNS[target["kind"]] + _amount(target["value"], target)


def bound_text(target: Mapping[str, Any]) -> str:
    return _amount(target["bound"], target)


def verdict(target: Mapping[str, Any]) -> str:
    return "pass" if target["passed"] else "MISS"


def _amount(value: float, target: Mapping[str, Any]) -> str:
    if target["bound"] < 0.1 and 0 < value < 0.5:
        return f"1/{number(1 / value)}"
    return f"{number(value)} {target['unit']}"

"""Telling a data frame by its type, without importing its library."""

from __future__ import annotations


def is_frame(value: object) -> bool:
    kind = type(value)
    # Our own answers keep their kinds of value as rows, and may not as columns.
    offers_arrow = hasattr(kind, "__arrow_c_stream__") and not kind.__module__.startswith("kbstore.")
    return offers_arrow or hasattr(kind, "itertuples") or hasattr(kind, "iter_rows")


def is_frame_among_rows(value: object) -> bool:
    """A row of pandas offers Arrow's stream too."""
    return is_frame(value) and not (hasattr(value, "keys") and not hasattr(type(value), "itertuples"))

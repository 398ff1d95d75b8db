"""JSON Lines: one object or array on each line."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator

from .._errors import Error, InputError, Place
from .._language.terms import Fact, too_deep, too_many_digits
from .lines import Lines
from .report import Report

_HINT = "each line must be one whole JSON value; turn other JSON into lines with jq -c '.[]'"


def read_json_lines(lines: Lines, facts_of: Callable[[object], list[Fact]], report: Report) -> Iterator[Fact]:
    for number, line in lines.filled():
        try:
            yield from facts_of(parse(line))
        except Error as error:
            report.bad_row(error, lines.name, number, line)


def parse(line: str) -> object:
    try:
        return json.loads(line)
    except json.JSONDecodeError as error:
        raise InputError(f"the line is not JSON: {error.msg}", Place("", 0, error.colno), _HINT) from None
    except RecursionError:
        raise too_deep() from None
    except ValueError:
        raise too_many_digits() from None

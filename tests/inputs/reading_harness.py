"""Runs the readers as a load does, and collects what they give."""

import io
import zipfile
from typing import NamedTuple

import pytest

from kbstore._errors import InputError
from kbstore._inputs import CellTable, InputReader, ReadOptions
from kbstore._language.sentences import Assertion, Facts
from kbstore._language.terms import fill, is_ground
from kbstore._syntax import NATIVE


class Result(NamedTuple):
    facts: list
    others: list
    sources: list
    tables: int
    reading: InputReader

    @property
    def counts(self):
        return self.reading.read, self.reading.skipped, self.reading.rejected

    @property
    def notices(self):
        return "\n".join(self.reading.notices)


def read(what, template=None, *, block_bytes=1 << 20, progress=None, syntax=NATIVE, **options):
    facts, others, sources, tables = [], [], [], 0
    with InputReader(ReadOptions(template, **options), syntax, progress, block_bytes) as reading:
        for source, items in reading.inputs(what):
            sources.append(source)
            for item in items:
                if isinstance(item, CellTable):
                    tables += 1
                    facts += table_facts(item)
                elif isinstance(item, Facts):
                    facts += item.facts
                elif isinstance(item, Assertion):
                    facts.append(item.pattern)
                else:
                    others.append(item)
    return Result(facts, others, sources, tables, reading)


def table_facts(table):
    rows = table.cells.tuples()
    filled = [{str(i): value for i, value in enumerate(row) if value is not None} for row in rows]
    facts = [fill(each, values) for values in filled for each in table.clauses]
    return list(filter(is_ground, facts)) if table.clauses else rows


def refusal(what, template=None, *, kind=InputError, **options):
    with pytest.raises(kind) as caught:
        read(what, template, **options)
    return str(caught.value)


def save(name, content):
    """Write a file in the current folder, which is a temporary one in these tests."""
    with open(name, "wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
    return name


class Pipe:
    """Cannot seek, and gives fewer bytes than it is asked for."""

    def __init__(self, data, most=7):
        self.data, self.most, self.at = data, most, 0

    def read(self, size):
        start, self.at = self.at, self.at + min(size, self.most)
        return self.data[start : self.at]


def zipped(members, method=zipfile.ZIP_DEFLATED):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()

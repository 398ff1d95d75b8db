"""A program's types and relations, and the files that it reads and writes.

A type is known here only by what decides its values: a primitive's name, or a record's.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from ..._errors import InputError, Place
from ..._language.terms import MAX_CLAUSE_WORDS, too_many_words
from .tree import PRIMITIVES, Node, RelationDeclaration, TransferDirective, WrittenProgram, refused

_STREAMS = {"input": "stdin", "output": "stdout", "printsize": "stdoutprintsize"}
_OPTIONS = {"IO", "filename", "delimiter", "headers", "columns", "rfc4180", "compress", "name", "no-warn"}


class Transfer(NamedTuple):
    """One `.input`, `.output` or `.printsize`. It has no `file` if it uses stdin or stdout."""

    kind: str
    relation: RelationDeclaration
    records: dict[str, tuple[str, ...]]
    file: str | None
    title: str
    delimiter: str
    headers: bool | None
    is_quoted: bool
    is_packed: bool
    positions: tuple[int, ...]
    """For each of the relation's columns, where it is in a row of the file."""
    place: Place


class Declarations:
    def __init__(self, program: WrittenProgram) -> None:
        _refuse_repeats("type", [(each.name, each.place) for each in program.types], PRIMITIVES)
        _refuse_repeats("relation", [(each.name, each.place) for each in program.relations], ())
        self._declared = {each.name: each for each in program.types}
        self._resolved: dict[str, str | None] = {name: name for name in PRIMITIVES}
        self.records = {
            each.name: tuple([self.type_named(field, each.place) for field in each.fields])
            for each in program.types
            if each.fields is not None
        }
        self.relations = {each.name: self._checked(each) for each in program.relations}
        self.transfers = list(map(self._transfer, program.transfers))

    def type_named(self, name: str, place: Place | None) -> str:
        if name not in self._resolved:
            if name not in self._declared:
                raise InputError(f"the type {name} is not declared", place, f"add `.type {name} <: symbol`")
            self._resolved[name], declared = None, self._declared[name]
            kinds = {self.type_named(base, declared.place) for base in declared.bases} or {name}
            if len(kinds) > 1:
                raise InputError(f"the type {name} joins {' and '.join(sorted(kinds))}", declared.place)
            self._resolved[name] = kinds.pop()
        if (resolved := self._resolved[name]) is None:
            raise InputError(f"the type {name} is defined by itself", place)
        return resolved

    def relation_of(self, atom: Node) -> RelationDeclaration:
        relation = self._relation(atom.name, atom.place)
        if len(atom.parts) != len(relation.types):
            count = len(relation.types)
            cause = (
                f"{atom.name} has {count} column{'s' * (count != 1)}, and here it is given {len(atom.parts)}"
            )
            raise InputError(cause, atom.place)
        return relation

    def _relation(self, name: str, place: Place | None) -> RelationDeclaration:
        if name not in self.relations:
            raise InputError(f"the relation {name} is not declared", place, f"add `.decl {name}(...)`")
        return self.relations[name]

    def _checked(self, relation: RelationDeclaration) -> RelationDeclaration:
        types = tuple([self.type_named(each, relation.place) for each in relation.types])
        if len(types) >= MAX_CLAUSE_WORDS:
            raise too_many_words()._at(relation.place)
        if "eqrel" in relation.qualifiers and (len(types) != 2 or types[0] != types[1]):
            raise InputError("an eqrel needs two columns of one type", relation.place)
        return relation._replace(types=types)

    def _transfer(self, directive: TransferDirective) -> Transfer:
        kind, name, options, place = directive
        relation, medium = self._relation(name, place), options.get("IO", "file")
        if medium not in ("file", _STREAMS[kind]):
            raise refused(f"`IO={medium}` in `.{kind}` is", place, "use a file of delimited text")
        for unknown in sorted(options.keys() - _OPTIONS):
            raise refused(f"the option `{unknown}` is", place)
        title, is_quoted = options.get("name", name), options.get("rfc4180") == "true"
        delimiter = options.get("delimiter", "," if is_quoted else "\t")
        if not delimiter or "\n" in delimiter or (is_quoted and '"' in delimiter):
            raise InputError(f"{delimiter!r} cannot be a delimiter", place)
        is_packed = "compress" in options
        usual = title + (".facts" if kind == "input" else ".csv" + ".gz" * is_packed)
        return Transfer(
            kind,
            relation,
            self.records,
            options.get("filename", usual) if medium == "file" and kind != "printsize" else None,
            title,
            delimiter,
            options["headers"] == "true" if "headers" in options else None,
            is_quoted,
            is_packed,
            _positions(options.get("columns"), len(relation.types), place),
            place,
        )


def _positions(given: str | None, count: int, place: Place) -> tuple[int, ...]:
    if not given:
        return tuple(range(count))
    parts = [each.strip() for each in given.split(":")]
    if not all(each.isascii() and each.isdigit() and len(each) < 6 for each in parts) or not (
        len(parts) == len(set(map(int, parts))) == count
    ):
        hint = 'write `columns="2:0"` for the third cell of a row and then the first'
        raise InputError(f"`columns` must name {count} different cells", place, hint)
    return tuple(map(int, parts))


def _refuse_repeats(what: str, declared: list[tuple[str, Place]], known: Iterable[str]) -> None:
    seen = set(known)
    for name, place in declared:
        if name in seen:
            raise InputError(f"the {what} {name} is declared twice", place)
        seen.add(name)

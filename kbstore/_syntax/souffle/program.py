"""A whole program: its facts and rules, and what it reads and writes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import count
from typing import NamedTuple

from ..._errors import Error, InputError, LimitError
from ..._language.sentences import Assertion, Conclusion, Facts, Match, Rule, Sentence
from ..._language.terms import Fact, Var, variables
from ..native.reader import numbered
from .alternatives import alternatives
from .declarations import Declarations, Transfer
from .lowering import lowered, plain_fact
from .parsing import parse
from .scopes import Ungrounded
from .tree import UNNAMED, Node, RelationDeclaration, WrittenClause, all_of, equal


class SouffleProgram(NamedTuple):
    sentences: list[Sentence]
    transfers: list[Transfer]


def read_program(lines: Iterable[str], origin: str) -> SouffleProgram:
    written = parse([line for _, line in numbered(lines)] or [""], origin)
    try:
        declarations = Declarations(written)
    except RecursionError:
        raise LimitError(f"the types of {origin} are defined through too many others") from None
    clauses = _Clauses(declarations, written.clauses)
    found = [each for clause in written.clauses for each in clauses.lowered(clause)]
    found += [rule for each in declarations.relations.values() for rule in _equivalence(each)]
    facts = Facts([each for each in found if not isinstance(each, Rule)])
    return SouffleProgram(
        [facts, *[each for each in found if isinstance(each, Rule)]], declarations.transfers
    )


def read_souffle(lines: Iterable[str], origin: str) -> Iterator[Sentence]:
    """For text that is told, and so has no files beside it."""
    program = read_program(lines, origin)
    for each in program.transfers:
        if each.kind == "input":
            raise InputError("only a program that is loaded can read files", each.place, "use `kb load`")
    for sentence in program.sentences:
        yield from map(Assertion, sentence.facts) if isinstance(sentence, Facts) else [sentence]


class _Clauses:
    """`inline` is passed over, unless the relation cannot be stored, or would store a cross product."""

    def __init__(self, declarations: Declarations, clauses: list[WrittenClause]) -> None:
        self._declarations, self._copies = declarations, count(1)
        kept = {each.relation.name for each in declarations.transfers}
        self._inline: dict[str, list[WrittenClause]] = {
            name: []
            for name, each in declarations.relations.items()
            if "inline" in each.qualifiers and name not in kept
        }
        for clause in clauses:
            self._inline.get(clause.head.name, []).append(clause)
        self._must_inline: dict[str, bool] = {}

    def lowered(self, clause: WrittenClause) -> list[Rule | Fact]:
        try:
            return [] if self._is_inlined(clause.head.name) else self._alternatives(clause)
        except RecursionError:
            raise LimitError("this clause nests too deeply", clause.head.place, "split it in two") from None

    def _alternatives(self, clause: WrittenClause) -> list[Rule | Fact]:
        try:
            fact = plain_fact(self._declarations, clause.head)
            if fact and clause.body.kind == "and" and not clause.body.parts:
                return [fact]
            head, body = map(self._expanded, (all_of(*clause.head.parts), clause.body))
            head = Node("atom", clause.head.name, head.parts, clause.head.place)
            return [lowered(self._declarations, head, each) for each in alternatives(body)]
        except Error as error:
            raise error._at(clause.head.place) from None

    def _is_inlined(self, name: str) -> bool:
        if name in self._inline and name not in self._must_inline:
            self._must_inline[name] = False
            try:
                found = [each for clause in self._inline[name] for each in self._alternatives(clause)]
                self._must_inline[name] = any(isinstance(each, Rule) and _is_product(each) for each in found)
            except Ungrounded:
                self._must_inline[name] = True
        return self._must_inline.get(name, False)

    def _expanded(self, node: Node) -> Node:
        if not self._inline:
            return node
        node = node.mapped(self._expanded)
        if node.kind != "atom" or not self._is_inlined(node.name):
            return node
        self._declarations.relation_of(node)
        return Node("or", "", tuple([self._instance(each, node) for each in self._inline[node.name]]))

    def _instance(self, clause: WrittenClause, atom: Node) -> Node:
        """The clause's body, with the atom's arguments for those of its head."""
        copy, (head, body) = next(self._copies), clause
        self._declarations.relation_of(head)
        given = {name: Node("variable", f"{name}/{copy}") for name in all_of(head, body).names()}
        equations, passed = list[tuple[Node, Node]](), {UNNAMED}
        for own, argument, column in zip(
            head.parts, atom.parts, self._declarations.relations[atom.name].types, strict=True
        ):
            if argument.kind == "variable" and argument.name == UNNAMED:
                continue
            argument = Node("cast", column, (argument,), atom.place)
            has_one_value = not any(each.name in (UNNAMED, "range") for each in argument.walk())
            if own.kind == "variable" and own.name not in passed and has_one_value:
                given[own.name] = argument
                passed.add(own.name)
            else:
                equations.append((own, argument))
        tests = [equal(own.replaced(given), argument) for own, argument in equations]
        return all_of(*tests, self._expanded(body).replaced(given))


def _is_product(rule: Rule) -> bool:
    apart = [
        own for each in rule.conditions if isinstance(each, Match) and (own := {*variables(each.pattern)})
    ]
    joined = apart.pop() if apart else set()
    while linked := [each for each in apart if each & joined]:
        joined, apart = joined.union(*linked), [each for each in apart if each not in linked]
    return bool(apart)


def _equivalence(relation: RelationDeclaration) -> list[Rule]:
    if "eqrel" not in relation.qualifiers:
        return []
    xx, xy, yx, yz, xz = ((relation.name, Var(a), Var(b)) for a, b in ("xx", "xy", "yx", "yz", "xz"))
    return [
        Rule("forward", (Match(xy),), (Conclusion(yx), Conclusion(xx)), place=relation.place),
        Rule("forward", (Match(xy), Match(yz)), (Conclusion(xz),), place=relation.place),
    ]

"""One alternative of a clause, as a rule of ours or as a fact."""

from __future__ import annotations

from collections.abc import Set
from itertools import count

from ..._errors import RuleError
from ..._language.safety import check_rule
from ..._language.sentences import (
    Aggregate,
    Braced,
    Call,
    Compare,
    Conclusion,
    Condition,
    Either,
    Expression,
    Match,
    Not,
    Rule,
    Truth,
)
from ..._language.terms import Fact, Pattern, Term, Var, clause, is_ground
from ..native.clauses import check_expression
from .declarations import Declarations
from .functors import applied, call, exact, fitted, in_byte_order
from .inference import RECORD, Types
from .literals import literal_value
from .records import NIL, without_record_equations
from .scopes import Scopes, Ungrounded
from .tree import FLOAT, NUMBER, SYMBOL, UNNAMED, UNSIGNED, Node, all_of, refused

_WHOLE = (NUMBER, UNSIGNED)


def plain_fact(declarations: Declarations, head: Node) -> Fact | None:
    """What `lowered` would give, if the atom has just symbols and small numbers in their own columns."""
    fact: list[Term] = [head.name]
    for part, kind in zip(head.parts, declarations.relation_of(head).types, strict=True):
        if part.kind == "literal" and kind in _WHOLE and part.name.isdigit() and len(part.name) < 10:
            fact.append(int(part.name))
        elif part.kind == kind == SYMBOL:
            fact.append(part.name)
        else:
            return None
    return tuple(fact)


def lowered(declarations: Declarations, head: Node, conditions: list[Node]) -> Rule | Fact:
    scopes = Scopes(head, conditions)
    lowering = _ClauseLowering(declarations, all_of(scopes.head, *scopes.conditions))
    body, pattern = lowering.scope(scopes.conditions, scopes.head, frozenset())
    if not body and is_ground(pattern):
        return clause(pattern)
    rule = Rule("forward", tuple(body), (Conclusion(clause(pattern)),), place=head.place)
    try:
        check_rule(rule)
    except RuleError as error:
        raise Ungrounded(
            error.cause, error.place, "give each variable a value in an atom or with `=`"
        ) from None
    return rule


class _ClauseLowering:
    def __init__(self, declarations: Declarations, whole: Node) -> None:
        self._types, self._numbers, names = Types(declarations, whole), count(1), whole.names()
        # Many programs start each variable with `?`, as we do.
        self._strips = len({name.lstrip("?") for name in names} - {""}) == len(names)
        self._conditions: list[Condition] = []
        self._visible: Set[str] = frozenset()

    def scope(
        self, conditions: list[Node], user: Node, given: Set[str], skips_unnamed: bool = False
    ) -> tuple[list[Condition], Pattern]:
        """The conditions, and the head's pattern or the aggregate's value."""
        outer = self._conditions, self._visible
        own = all_of(user, *conditions).names(in_aggregates=False)
        self._conditions, self._visible = [], given | {self._named(name).name for name in own}
        for each in conditions:
            self._conditions.append(self._condition(each, skips_unnamed))
        pattern = self._pattern(user)
        found, (self._conditions, self._visible) = self._conditions, outer
        return without_record_equations(found, pattern, given)

    def _condition(self, node: Node, skips_unnamed: bool) -> Condition:
        negated = node.kind == "not"
        node = node.parts[0] if negated else node
        if node.kind == "atom":
            pattern = clause(self._pattern(node))
            if negated:
                return Not(pattern)
            if not (skips_unnamed and any(map(_is_unnamed, node.parts))):
                return Match(pattern)
            # What only one alternative has is its own, and makes no further match.
            fields = zip(node.parts, pattern[1:], strict=True)
            twin = [self._fresh() if _is_unnamed(part) else term for part, term in fields]
            return Either((Braced((Match(pattern),)), Braced((Match((node.name, *twin)),))))
        return self._test(node, negated)

    def _test(self, node: Node, negated: bool) -> Condition:
        name, sides = node.name, node.parts
        if name in ("=", "!=") and all(each.kind == "functor" and each.name == "ord" for each in sides):
            inner = tuple([each.parts[0] for each in sides])
            sides = inner if self._types[inner[0]] == self._types[inner[1]] else sides
        for variable, value in (sides, sides[::-1]) if name == "=" else ():
            if (
                variable.kind == "variable"
                and value.kind == "aggregate"
                and value.name not in ("sum", "mean")
            ):
                return self._aggregate(value, self._term(variable))
        left, right = map(self._checked, sides)
        if name == "contains":
            return Truth(call("text.contains", right, left), negated)
        if name == "match":
            return Truth(call("text.matches", right, call("concat", "^(?:", left, ")$")), negated)
        if name[0] in "<>" and self._types[sides[0]] == SYMBOL:
            left, right = in_byte_order(left), in_byte_order(right)
        return Compare(name, left, right)

    def _pattern(self, node: Node) -> Pattern:
        members = tuple(map(self._term, node.parts))
        return (node.name, *members) if node.kind == "atom" else members

    def _term(self, node: Node) -> Term:
        value = self._checked(node)
        if not isinstance(value, Call):
            return value
        self._conditions.append(Compare("=", result := self._fresh(), value))
        return result

    def _checked(self, node: Node) -> Expression:
        check_expression(value := self._expression(node))
        return value

    def _expression(self, node: Node) -> Expression:
        kind = self._types[node]
        match node.kind:
            case "variable":
                return self._fresh() if node.name == UNNAMED else self._named(node.name)
            case "symbol":
                return node.name
            case "literal":
                return NIL if kind == RECORD else fitted(kind, literal_value(node))
            case "record":
                return self._pattern(node)
            case "aggregate":
                self._conditions.append(self._aggregate(node, result := self._fresh()))
                return fitted(kind, result) if node.name in ("sum", "mean") else result
        first, arguments = self._types[node.parts[0]], list(map(self._expression, node.parts))
        if node.kind == "functor" and node.name != "ord":
            return applied(node.name, first, arguments)
        if first in _WHOLE and kind in _WHOLE and first != kind:
            return fitted(kind, arguments[0])
        if first == kind:
            return arguments[0]
        if node.kind == "cast":
            hint = "convert it with to_number, to_float or to_string"
            raise refused(f"`as` from {first} to {kind} is", node.place, hint)
        raise refused(f"the `ord` of {first} is", node.place, "it depends on Soufflé's own table of symbols")

    def _aggregate(self, node: Node, result: Term) -> Aggregate:
        body, adds = list(node.parts[0].parts), node.name in ("sum", "mean")
        conditions, values = self.scope(
            body, all_of(*node.parts[1:]), self._visible, adds and _skips_unnamed(node)
        )
        value: Var | None = None
        for each in values:
            wanted = exact(FLOAT, each) if adds and self._types[node.parts[1]] == FLOAT else each
            value = wanted if isinstance(wanted, Var) else self._fresh()
            conditions += [Compare("=", value, wanted)] * (value is not wanted)
        return Aggregate(result, "avg" if node.name == "mean" else node.name, value, tuple(conditions))

    def _named(self, name: str) -> Var:
        return Var(name.lstrip("?") if self._strips else name)

    def _fresh(self) -> Var:
        return Var.fresh(next(self._numbers))


def _is_unnamed(node: Node) -> bool:
    return node.kind == "variable" and node.name == UNNAMED


def _skips_unnamed(aggregate: Node) -> bool:
    """Soufflé sums over a lone atom's rows. Of any other body, it first keeps only the named variables."""
    atoms = [each for each in aggregate.parts[0].parts if each.kind == "atom"]
    names = [each.name for atom in atoms for each in atom.walk() if each.kind == "variable"]
    names = [name for name in names if name != UNNAMED]
    is_nested = sum(each.kind == "aggregate" for each in aggregate.walk()) > 1
    return len(atoms) > 1 or is_nested or len(set(names)) < len(names)

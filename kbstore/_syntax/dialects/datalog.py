"""Datalog, as clingo and Prolog write it.

sentence = (atom | [atom] ":-" literal ("," literal)*) "."
literal  = ["not" | "\\+"] (atom | sum comparison sum)
sum      = product (("+" | "-") product)*
product  = operand (("*" | "/" | "\\" | "//" | "mod" | "rem" | "div") operand)*
operand  = "-" operand | number | text | variable | name ["(" sum ("," sum)* ")"] | "(" sums ")" | "|" sum "|"
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

from ..._errors import Error, InputError, Place
from ..._language.evaluation import Calculator
from ..._language.functions import COMPARISONS
from ..._language.sentences import (
    Assertion,
    Call,
    Compare,
    Conclusion,
    Condition,
    Expression,
    Facts,
    Match,
    Not,
    Rule,
    Sentence,
    expression_variables,
)
from ..._language.terms import (
    MAX_CLAUSE_WORDS,
    MAX_CONDITIONS,
    MAX_NESTING,
    Fact,
    Pattern,
    Term,
    Var,
    clause,
    too_deep,
    too_many_conditions,
    too_many_words,
    word,
)
from ..native.clauses import check_expression, too_long_a_chain
from ..native.reader import PAUSE
from ..native.words import shown
from .datalog_tokens import UNSUPPORTED, Token, constant, tokens

_PROLOG_COMPARISONS = {"is": "=", "=:=": "=", "=\\=": "!=", "=<": "<="}
_COMPARISONS = {each: each for each in COMPARISONS} | {"==": "=", "\\=": "!=", "\\==": "!=", "<>": "!="}
_COMPARISONS |= _PROLOG_COMPARISONS
_PRODUCTS = ("*", "/", "\\", "//", "mod", "rem", "div")
_FLOORED = {"mod": "%", "div": "//"}
_FUNCTIONS = {("abs", 1), ("min", 2), ("max", 2)}
_COLLECTORS = {("findall", 3), ("bagof", 3), ("setof", 3), ("aggregate_all", 3), ("forall", 2)}
_PROLOG_BUILT_INS = {
    "assert",
    "asserta",
    "assertz",
    "retract",
    "call",
    "once",
    "write",
    "writeln",
    "print",
    "nl",
}
_PROLOG_BUILT_INS |= {"format", "var", "nonvar", "atom", "atomic", "number", "integer", "functor", "between"}
_PROLOG_DIRECTIVES = {"dynamic", "discontiguous", "table", "module", "use_module", "initialization"}
_PROLOG_FILE = re.compile(r"\.pl(\.(gz|bz2|xz|zst|zip))?$")
_BATCH_FACTS = 4096


class _Compound(NamedTuple):
    """`f(a, b)`, or with no name a tuple. Whether it is a term or a function depends on where it stands."""

    name: Term | None
    arguments: list[_Tree]


class _Operation(NamedTuple):
    operator: str
    operands: list[_Tree]


_Tree: TypeAlias = "str | int | float | Var | _Compound | _Operation"


def read_datalog(lines: Iterable[str], origin: str, bulk: bool) -> Iterator[Sentence]:
    stream = tokens(lines, origin, bulk)
    batch: list[Fact] = []
    for first in stream:
        if first == ():
            yield PAUSE
            continue
        if not isinstance(first, Token):
            batch.append(first)
            if len(batch) < _BATCH_FACTS:
                continue
        if batch:
            yield Facts(batch)
            batch = []
        if isinstance(first, Token) and first.kind != "end":
            yield _DatalogParser(first, stream, _PROLOG_FILE.search(origin) is not None).sentence()


class _DatalogParser:
    """Reads one sentence, and stops on its period."""

    def __init__(self, first: Token, stream: Iterator[Token | Fact], prolog: bool) -> None:
        self.token, self.stream, self.prolog = first, stream, prolog
        self.conditions: list[Condition] = []
        self.nameless = self.words = 0

    def sentence(self) -> Assertion | Rule:
        place = self.token.place
        try:
            if self._accept(":-"):
                return self._constraint(place)
            self._refuse_as_head()
            head = self._sum(0)
            has_body = self._accept(":-")
            if has_body:
                self._body()
            if self.token.text != ".":
                raise self._unexpected("`,` or `.`" if has_body else "`:-` or `.`")
            pattern = self._atom(head, place)
        except Error as error:
            raise error._at(place) from None
        if not has_body and not self.conditions:
            return Assertion(pattern, 1, place)
        return Rule("forward", tuple(self.conditions), (Conclusion(pattern),), place=place)

    def _constraint(self, place: Place) -> Rule:
        """In Prolog the same form is a directive."""
        if self.prolog or self.token.text in _PROLOG_DIRECTIVES:
            raise _unsupported(
                "a Prolog directive", "remove it; a constraint belongs in a file named .lp", place
            )
        self._body()
        if self.token.text != ".":
            raise self._unexpected("`,` or `.`")
        return Rule("constraint", tuple(self.conditions), (), place=place)

    def _refuse_as_head(self) -> None:
        if self.token.text == ".":
            raise _unsupported(
                "a directive such as `.decl`", "remove it, or the stray period", self.token.place
            )
        if self.token.text == "not":
            raise _unsupported("a negated head", "conclude a predicate such as not_p", self.token.place)

    def _advance(self) -> Token:
        taken, following = self.token, next(self.stream)
        assert isinstance(following, Token)  # a whole fact comes only after a period, which is never passed
        self.token = following
        return taken

    def _accept(self, text: str) -> bool:
        return self.token.text == text and bool(self._advance())

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            raise self._unexpected(f"`{text}`")

    def _unexpected(self, wanted: str) -> InputError:
        _, text, place = self.token
        if text in UNSUPPORTED:
            return _unsupported(f"{UNSUPPORTED[text][0]} (`{text}`)", UNSUPPORTED[text][1], place)
        if text.startswith("#") and len(text) > 1:
            return _unsupported(f"the directive {shown(text)}", "remove it", place)
        if text in ("'", '"'):
            return InputError("this quote is not closed on its line", place)
        found = shown(text) if text else "the end of the input"
        return InputError(f"expected {wanted}, and found {found}", place, "write `head :- a, b.` or `fact.`")

    def _body(self) -> None:
        for _ in range(MAX_CONDITIONS):
            self._literal(False, 0)
            if not self._accept(","):
                return
        raise too_many_conditions()

    def _literal(self, negated: bool, depth: int) -> None:
        place, self.words = self.token.place, 0
        if self.token.text in ("not", "\\+"):
            if negated:
                raise _unsupported("double negation", "use the condition itself", place)
            self._advance()
            self._literal(True, depth)
            return
        if negated and not depth and self._accept("("):
            self._literal(True, 1)
            if self.token.text == ",":
                raise _unsupported("a negated conjunction", "give it a rule of its own", place)
            self._expect(")")
            return
        left = self._sum(0)
        if self.token.text in _COMPARISONS:
            self._comparison(left, negated)
        elif self.token.text in UNSUPPORTED:
            raise self._unexpected("`,` or `.`")
        elif left != "true":
            self._refuse_built_in(left, place)
            pattern = self._atom(left, place)
            self.conditions.append(Not(pattern) if negated else Match(pattern))
        elif negated:
            self.conditions.append(Compare("!=", 0, 0))

    def _comparison(self, left: _Tree, negated: bool) -> None:
        sign = self._advance().text
        exact = self.prolog or sign in _PROLOG_COMPARISONS
        sides = [self._expression(side, exact, 0) for side in (left, self._sum(0))]
        for side in sides:
            check_expression(side)
        operator = _COMPARISONS[sign]
        self.conditions.append(Compare(COMPARISONS[operator].opposite if negated else operator, *sides))

    def _refuse_built_in(self, atom: _Tree, place: Place) -> None:
        name, arity = (atom.name, len(atom.arguments)) if isinstance(atom, _Compound) else (atom, 0)
        if isinstance(name, str) and (
            (name, arity) in _COLLECTORS or (self.prolog and name in _PROLOG_BUILT_INS)
        ):
            raise _unsupported(
                f"the Prolog built-in {name}/{arity}", "rules only match facts and compare", place
            )

    # From tokens to trees

    def _sum(self, depth: int) -> _Tree:
        tree = self._product(depth)
        while self.token.text in ("+", "-"):
            tree = _Operation(self._advance().text, [tree, self._product(depth)])
        return tree

    def _product(self, depth: int) -> _Tree:
        tree = self._operand(depth)
        while self.token.text in _PRODUCTS:
            tree = _Operation(self._advance().text, [tree, self._operand(depth)])
        return tree

    def _operand(self, depth: int) -> _Tree:
        if depth > MAX_NESTING + 1:
            raise too_deep()
        kind, text, _ = self.token
        if self._accept("-"):
            inner = self._operand(depth + 1)
            return -inner if isinstance(inner, int | float) else _Operation("-", [inner])
        if self._accept("|"):
            inner = self._sum(depth + 1)
            self._expect("|")
            return _Operation("abs", [inner])
        if self._accept("("):
            members, comma = self._arguments(depth)
            return members[0] if len(members) == 1 and not comma else _Compound(None, members)
        if kind in ("sign", "end"):
            raise self._unexpected("a term")
        self._count_word()
        token = self._advance()
        if kind == "variable":
            return self._fresh() if text == "_" else Var(word(text))
        if kind == "number" or not self._accept("("):
            return constant(token)
        arguments, _ = self._arguments(depth)
        return _Compound(constant(token), arguments) if arguments else constant(token)

    def _arguments(self, depth: int) -> tuple[list[_Tree], bool]:
        """The members up to the closing parenthesis, and whether a comma ends them."""
        members, comma = [], True
        while comma and self.token.text != ")":
            members.append(self._sum(depth + 1))
            comma = self._accept(",")
        self._expect(")")
        if not members:
            self._count_word()
        return members, comma

    def _count_word(self) -> None:
        self.words += 1
        if self.words > MAX_CLAUSE_WORDS:
            raise too_many_words()

    # From trees to terms

    def _fresh(self) -> Var:
        self.nameless += 1
        return Var.fresh(self.nameless)

    def _atom(self, tree: _Tree, place: Place) -> Pattern:
        if isinstance(tree, str):
            return (tree,)
        if isinstance(tree, _Compound) and tree.name is not None:
            return clause(self._group(tree, 0))
        if isinstance(tree, _Operation) and tree.operator == "-" and len(tree.operands) == 1:
            raise _unsupported("classical negation", "use `not`, or a predicate such as not_p", place)
        raise InputError(
            "this is not an atom", place, "write `name` or `name(a, B)`, with a small first letter"
        )

    def _group(self, compound: _Compound, depth: int) -> Pattern:
        members = [self._term(each, depth + 1) for each in compound.arguments]
        return tuple(members if compound.name is None else [compound.name, *members])

    def _term(self, tree: _Tree, depth: int) -> Term:
        if isinstance(tree, _Compound):
            return self._group(tree, depth)
        return (
            self._named(self._expression(tree, self.prolog, depth)) if isinstance(tree, _Operation) else tree
        )

    def _named(self, expression: Expression) -> Term:
        """The expression's value if that is known, else a variable that a new condition binds."""
        if not isinstance(expression, Call):
            return expression
        check_expression(expression)
        if not any(expression_variables(expression)):
            value = Calculator({}).value(expression, {})
            assert value is not None
            return value
        result = self._fresh()
        self.conditions.append(Compare("=", result, expression))
        return result

    def _expression(self, tree: _Tree, exact: bool, depth: int) -> Expression:
        """With `exact`, `/` divides as in Prolog. Otherwise it rounds towards zero, as in clingo."""
        if depth > MAX_NESTING + 1:
            raise too_long_a_chain()
        if (
            isinstance(tree, _Compound)
            and isinstance(tree.name, str)
            and (tree.name, len(tree.arguments)) in _FUNCTIONS
        ):
            tree = _Operation(tree.name, tree.arguments)
        if not isinstance(tree, _Operation):
            return self._term(tree, depth)
        operands = [self._expression(each, exact, depth + 1) for each in tree.operands]
        if tree.operator == "/" and (exact or float in map(type, operands)):
            return Call("/", tuple(operands))
        if tree.operator not in ("/", "//", "\\", "rem"):
            return Call(_FLOORED.get(tree.operator, tree.operator), tuple(operands))
        top, bottom = map(self._named, operands)
        remainder = _signed_remainder(top, bottom)
        return (
            remainder if tree.operator in ("\\", "rem") else Call("//", (Call("-", (top, remainder)), bottom))
        )


def _signed_remainder(top: Term, bottom: Term) -> Call:
    """The remainder with the sign of `top`, from operators that round down. One of the two parts is 0."""
    size = abs(bottom) if isinstance(bottom, int) else Call("abs", (bottom,))
    parts = [Call("%", (Call("max", (each, 0)), size)) for each in (top, Call("-", (top,)))]
    return Call("-", tuple(parts))


def _unsupported(what: str, hint: str, place: Place) -> InputError:
    return InputError(f"{what} is not supported", place, hint)

"""Datalog, as clingo and Prolog write it.

sentence = (atom | [atom] ":-" literal ("," literal)*) "."
literal  = ["not" | "\\+"] (atom | sum comparison sum | "(" literal ("," literal)* ")")
sum      = product (("+" | "-" | "/\\" | "\\/" | "xor") product)*
product  = power (("*" | "/" | "\\" | "//" | "mod" | "rem" | "div" | "<<" | ">>") power)*
power    = operand [("**" | "^") power]
operand  = "-" operand | number | text | variable | name ["(" sum ("," sum)* ")"] | "(" sums ")" | "|" sum "|"
"""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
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
    patterns_read,
    rule_variables,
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
from ..native.reader import PAUSE, SkimmedLines
from ..native.words import shown
from . import prolog
from .datalog_relations import Relations
from .datalog_tokens import UNSUPPORTED, Token, constant, tokens

_PROLOG_COMPARISONS = {"is": "=", "=:=": "=", "=\\=": "!=", "=<": "<="}
_COMPARISONS = {each: each for each in COMPARISONS} | {"==": "=", "\\=": "!=", "\\==": "!=", "<>": "!="}
_COMPARISONS |= _PROLOG_COMPARISONS
_SUMS = ("+", "-", "/\\", "\\/", "xor")
_PRODUCTS = ("*", "/", "\\", "//", "mod", "rem", "div", "<<", ">>")
_FLOORED = {"mod": "%", "div": "//"}
_FUNCTIONS = {("abs", 1), ("min", 2), ("max", 2)}
_COLLECTORS = {("findall", 3), ("bagof", 3), ("setof", 3), ("aggregate_all", 3), ("forall", 2)}
_PROLOG_DIRECTIVES = {"dynamic", "discontiguous", "table", "module", "use_module", "initialization"}
_PROLOG_FILE, _SOUFFLE_FILE = (
    re.compile(rf"\.{extension}(\.(gz|bz2|xz|zst|zip))?$", re.IGNORECASE) for extension in ("pl", "dl")
)
_KNOWN_FUNCTIONS = "there are " + ", ".join(
    sorted({name for name, _ in (*_FUNCTIONS, *prolog.FUNCTIONS) if name[0].isalpha()})
)
_BATCH_FACTS = 4096
_MOST_AHEAD = 8 * MAX_CLAUSE_WORDS


class _Compound(NamedTuple):
    """`f(a, b)`, or with no name a tuple. Whether it is a term or a function depends on where it stands."""

    name: Term | None
    arguments: list[_Tree]


class _Operation(NamedTuple):
    operator: str
    operands: list[_Tree]


_Tree: TypeAlias = "str | int | float | Var | _Compound | _Operation"


def read_datalog(
    lines: Iterable[str], origin: str, bulk: bool, notice: Callable[[str], None]
) -> Iterator[Sentence]:
    is_prolog = bool(_PROLOG_FILE.search(origin))
    relations = Relations()
    if isinstance(lines, SkimmedLines):
        lines.on_skimmed = relations.note_facts
    sentences = _noting(_sentences(lines, origin, bulk, is_prolog), relations)
    if is_prolog:
        sentences = prolog.with_built_ins(sentences, relations.defined_names)
    elif _SOUFFLE_FILE.search(origin):
        sentences = _doubting_constants(sentences, notice)
    for each in sentences:
        # Only now is it known which conditions are built in.
        if isinstance(each, Rule):
            relations.note_reading(each)
        yield each
    for doubt in relations.doubts(origin, is_prolog=is_prolog):
        notice(doubt)


def _sentences(lines: Iterable[str], origin: str, bulk: bool, is_prolog: bool) -> Iterator[Sentence]:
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
            yield _DatalogParser(first, stream, is_prolog).sentence()


def _noting(sentences: Iterator[Sentence], relations: Relations) -> Iterator[Sentence]:
    for each in sentences:
        relations.note(each)
        yield each


def _doubting_constants(sentences: Iterator[Sentence], notice: Callable[[str], None]) -> Iterator[Sentence]:
    """Soufflé's variables start with any letter, and here a small one starts a constant."""
    doubt, has_variables = "", False
    for each in sentences:
        if isinstance(each, Rule) and not has_variables:
            has_variables = not all(var.nameless for var in rule_variables(each))
            matched = {member for pattern in patterns_read(each.conditions) for member in pattern[1:]}
            shared = [member for head, _ in each.conclusions for member in head[1:] if member in matched]
            if not doubt and shared and isinstance(shared[0], str):
                doubt = f"{each.place}: no rule has a variable, and {shown(shared[0])} is read as a constant"
        yield each
    if doubt and not has_variables:
        notice(f"{doubt}; start it with a capital, or for Soufflé (`--format souffle`) add each `.decl`")


class _DatalogParser:
    """Reads one sentence, and stops on its period."""

    def __init__(self, first: Token, stream: Iterator[Token | Fact], is_prolog: bool) -> None:
        self.token, self.stream, self.is_prolog = first, stream, is_prolog
        self.conditions: list[Condition] = []
        self.nameless = self.words = self.literals = 0
        self._ahead: deque[Token] = deque()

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
        if self.is_prolog or self.token.text in _PROLOG_DIRECTIVES:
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
                "a directive such as `.decl`",
                "remove it, or the stray period; for Soufflé's language, give `--format souffle`",
                self.token.place,
            )
        if self.token.text == "not":
            raise _unsupported("a negated head", "conclude a predicate such as not_p", self.token.place)

    def _advance(self) -> Token:
        taken = self.token
        self.token = self._ahead.popleft() if self._ahead else self._next()
        return taken

    def _next(self) -> Token:
        following = next(self.stream)
        assert isinstance(following, Token)  # a whole fact comes only after a period, which is never passed
        return following

    def _opens_literals(self) -> bool:
        """Whether this token opens `(X < 5)`, and not `(X + 1) < 5`. What follows its partner tells."""
        depth = 1
        for at in range(_MOST_AHEAD):
            if at == len(self._ahead):
                self._ahead.append(self._next())
            text = self._ahead[at].text
            if not depth or text in (".", ""):
                return text in (",", ")", ".", "") or text in UNSUPPORTED
            depth += (text == "(") - (text == ")")
        return False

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

    def _body(self, depth: int = 0) -> None:
        self._literal(negated=False, depth=depth)
        while self._accept(","):
            self._literal(negated=False, depth=depth)

    def _literal(self, negated: bool, depth: int) -> None:
        place, self.words = self.token.place, 0
        if self.literals >= MAX_CONDITIONS:
            raise too_many_conditions()
        if self.token.text in ("not", "\\+"):
            if negated:
                raise _unsupported("double negation", "use the condition itself", place)
            self._advance()
            self._literal(negated=True, depth=depth)
            return
        if self.token.text == "(" and self._opens_literals():
            if depth > MAX_NESTING:
                raise too_deep()
            self._advance()
            if negated:
                self._literal(negated=True, depth=depth + 1)
            else:
                self._body(depth + 1)
            if self.token.text == ",":
                raise _unsupported("a negated conjunction", "give it a rule of its own", place)
            self._expect(")")
            return
        self.literals += 1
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
        exact = self.is_prolog or sign in _PROLOG_COMPARISONS
        trees = [left, self._sum(0)]
        if sign in _PROLOG_COMPARISONS or (self.is_prolog and sign in ("<", ">", ">=")):
            trees = [self._evaluated(each, 0) for each in trees]
        sides = [self._expression(side, exact, 0) for side in trees]
        for side in sides:
            check_expression(side)
        operator = _COMPARISONS[sign]
        self.conditions.append(Compare(COMPARISONS[operator].opposite if negated else operator, *sides))

    def _evaluated(self, tree: _Tree, depth: int) -> _Tree:
        """In Prolog's arithmetic there are no terms, but only functions."""
        if depth > MAX_NESTING + 1:
            raise too_long_a_chain()
        if isinstance(tree, _Compound) and isinstance(tree.name, str):
            if (key := (tree.name, len(tree.arguments))) not in _FUNCTIONS and key not in prolog.FUNCTIONS:
                raise InputError(f"the function {key[0]}/{key[1]} is not supported", hint=_KNOWN_FUNCTIONS)
            tree = _Operation(tree.name, tree.arguments)
        if isinstance(tree, _Operation):
            return _Operation(tree.operator, [self._evaluated(each, depth + 1) for each in tree.operands])
        return prolog.CONSTANTS.get(tree, tree) if isinstance(tree, str) and self.is_prolog else tree

    def _refuse_built_in(self, atom: _Tree, place: Place) -> None:
        name, arity = (atom.name, len(atom.arguments)) if isinstance(atom, _Compound) else (atom, 0)
        if isinstance(name, str) and (name, arity) in _COLLECTORS:
            raise _unsupported(
                f"the Prolog built-in {name}/{arity}", "rules only match facts and compare", place
            )

    # From tokens to trees

    def _sum(self, depth: int) -> _Tree:
        tree = self._product(depth)
        while self.token.text in _SUMS:
            tree = _Operation(self._advance().text, [tree, self._product(depth)])
        return tree

    def _product(self, depth: int) -> _Tree:
        tree = self._power(depth)
        while self.token.text in _PRODUCTS:
            tree = _Operation(self._advance().text, [tree, self._power(depth)])
        return tree

    def _power(self, depth: int) -> _Tree:
        is_negated, base = self.token.text == "-", self._operand(depth)
        if self.token.text not in ("**", "^"):
            return base
        if is_negated and isinstance(base, _Operation):
            hint = "write `(-X) ** 2` or `-(X ** 2)`"
            raise InputError("clingo and Prolog read this power differently", self.token.place, hint)
        return _Operation(self._advance().text, [base, self._power(depth + 1)])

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
            self._named(self._expression(tree, self.is_prolog, depth))
            if isinstance(tree, _Operation)
            else tree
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
        if tree.operator == "^" and not exact:
            raise InputError("`^` is a power in Prolog, and xor in clingo", hint="write `**` or `xor`")
        if function := prolog.FUNCTIONS.get((tree.operator, len(operands))):
            value = function(*operands)
            return prolog.truncated(value) if tree.operator == "**" and not exact else value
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

"""From a Soufflé program's text to its tree. What we lack is refused by name, before anything is parsed."""

from __future__ import annotations

import re
from functools import cache

from lark import Lark, Token, UnexpectedInput, UnexpectedToken
from lark.exceptions import VisitError
from lark.visitors import Transformer_NonRecursive, v_args

from ..._errors import Error, InputError, Place
from ..._language.terms import word
from ..native.words import shown
from .tree import (
    NUMBER,
    SYMBOL,
    Node,
    RelationDeclaration,
    TransferDirective,
    TypeDeclaration,
    WrittenClause,
    WrittenProgram,
    all_of,
    refused,
)

_TEXT = r'"(?:[^"\\\n]|\\.)*"'
_COMMENT = r"\/\/[^\n]*|\/\*[\s\S]*?\*\/"
_PLAIN = r'"[ !#-\[\]-~]{0,1000}"|[0-9]{1,9}'
_END = r"(?![\w?])"
_GRAMMAR = rf"""
start: (types | old_type | relations | transfers | pragma | clauses | fact)*
fact: FACT
types: _TYPE NAME [("<:" | "=") NAME ("|" NAME)*] | _TYPE NAME "=" "[" columns "]" -> record_type
old_type: OLD_TYPE NAME
relations: _DECL names "(" columns ")" QUALIFIER*
names: NAME ("," NAME)*
columns: (NAME ":" NAME ("," NAME ":" NAME)*)?
transfers: TRANSFER names options
options: ("(" (option ("," option)*)? ")")?
option: NAME "=" (NAME | TEXT | LITERAL)
pragma: _PRAGMA TEXT TEXT?
clauses: heads [":-" any_of] "." plan?
heads: atom ("," atom)* | atom "<=" atom -> subsumption
plan: _PLAN _order ("," _order)*
_order: LITERAL ":" "(" (LITERAL ("," LITERAL)*)? ")"

?any_of: all_of (";" all_of)*
?all_of: condition ("," condition)*
?condition: atom | "!" condition -> negation | "(" any_of ")" | TRUTH -> truth
    | value COMPARISON value -> comparison | TEST "(" value "," value ")" -> test
atom: NAME "(" _values? ")"
_values: value ("," value)*

?value: lxor | value LOR lxor -> infix
?lxor: land | lxor LXOR land -> infix
?land: bor | land LAND bor -> infix
?bor: bxor | bor BOR bxor -> infix
?bxor: band | bxor BXOR band -> infix
?band: shift | band BAND shift -> infix
?shift: sum | shift SHIFT sum -> infix
?sum: product | sum (PLUS | MINUS) product -> infix
?product: unary | product TIMES unary -> infix
?unary: power | (MINUS | NOT) unary -> functor
?power: operand | operand POWER unary -> infix
?operand: NAME -> variable | TEXT -> symbol | LITERAL -> literal | "(" value ")" | "[" _values? "]" -> record
    | _AS "(" value "," NAME ")" -> cast | FUNCTOR "(" _values ")" -> functor
    | AGGREGATE "(" value "," _values ")" -> functor
    | AGGREGATE [value] ":" (atom | "{{" any_of "}}") -> aggregate

NAME: /[A-Za-z_?][A-Za-z0-9_?]*/
// Programs may have very many of these, and one token is far quicker than its parts.
FACT.3: /[A-Za-z_?][A-Za-z0-9_?]*\(({_PLAIN})(, ?({_PLAIN}))*\)\./
TEXT: /{_TEXT}/
LITERAL.2: /nil{_END}|[0-9]+(\.[0-9]+){{3}}|[0-9]+\.[0-9]+|(0x[0-9a-fA-F]+|0b[01]+|[0-9]+)u?/
_TYPE: /\.type{_END}/
OLD_TYPE: /\.(number|symbol)_type{_END}/
_DECL: /\.decl{_END}/
TRANSFER: /\.(input|output|printsize){_END}/
_PRAGMA: /\.pragma{_END}/
_PLAN: /\.plan{_END}/
QUALIFIER.2: /(input|output|printsize|overridable|(no_)?(inline|magic)|brie|btree(_delete)?|eqrel){_END}/
TRUTH.2: /(true|false){_END}/
TEST.2: /(match|contains){_END}/
_AS.2: /as{_END}/
FUNCTOR.2: /(cat|ord|strlen|substr|range|to_(number|unsigned|float|string)|ito[uf]|uto[if]|fto[iu])(?=\s*\()/
AGGREGATE.2: /(count|sum|min|max|mean){_END}/
COMPARISON: /!=|<=?|>=?|=/
LOR.3: /lor{_END}|\|\|/
LXOR.3: /lxor{_END}|\^\^/
LAND.3: /land{_END}|&&/
BOR.2: /bor{_END}|\|/
BXOR.2: /bxor{_END}/
BAND.2: /band{_END}|&/
SHIFT.2: /bsh(l|ru?){_END}|<<|>>>?/
NOT.2: /[bl]not{_END}|~/
POWER.2: /\^|\*\*/
PLUS: "+"
MINUS: "-"
TIMES: /[*\/%]/
COMMENT.4: /{_COMMENT}/
%ignore COMMENT
%ignore /\s+|\\\n/
"""
_OTHER_SPELLINGS = {
    "||": "lor",
    "^^": "lxor",
    "&&": "land",
    "|": "bor",
    "&": "band",
    "~": "bnot",
    "**": "^",
    "<<": "bshl",
    ">>": "bshr",
    ">>>": "bshru",
}
_EXPANDED = "expand it first, as with `mcpp -P` or `cpp -P`"
_LACKING = {
    r"\.(?:comp|init|override)\s": ("components are", "write out the relations of each instance"),
    r"#|\.(?:include|once)\b|\b__(?:FILE|LINE|INCL)__\b": ("the preprocessor is", _EXPANDED),
    r"\bchoice-domain\b": ("choice is", "pick by a rule, as with `min`"),
    r"\.functor\s|@": ("user functors are", "write the rule in kbstore's language, with a `py.` function"),
    r"\.type\s+[\w?]+\s*=\s*[\w?]+\s*\{|\$[A-Za-z_?]": ("algebraic data types are", "use records"),
    r"\$|\bautoinc\s*\(": ("the counter (`autoinc` or `$`) is", "its values depend on the order of work"),
    r"\brecursive_iteration_cnt\b": ("the count of iterations is", "it depends on the order of work"),
    r"\.limitsize\s": ("`.limitsize` is", "bound the rule with a condition"),
    r"\.lattice\s": ("lattices are", "kbstore's own language has `recursive min` and `recursive max`"),
}
_PRAGMAS_THAT_MATTER = ("fact-dir", "output-dir", "macro")
_ESCAPES = {"a": "\a", "b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v"}
_ESCAPES |= {each: each for each in "\"'\\"}


def parse(lines: list[str], origin: str) -> WrittenProgram:
    text, builder = "\n".join(lines), _TreeBuilder(lines, origin)
    for found in re.finditer("|".join([_TEXT, _COMMENT, *[f"({each})" for each in _LACKING]]), text):
        if found.lastindex:
            what, hint = list(_LACKING.values())[found.lastindex - 1]
            start = found.start()
            line, column = text.count("\n", 0, start) + 1, start - text.rfind("\n", 0, start)
            raise refused(what, builder.place_at(line, column), hint)
    try:
        builder.transform(_parser().parse(text))
    except UnexpectedInput as error:
        raise _syntax_error(error, builder.place_at(error.line, error.column)) from None
    except VisitError as error:
        raise error.orig_exc from None
    return builder.program


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr")


def _syntax_error(error: UnexpectedInput, place: Place) -> InputError:
    rest = place.text[place.column - 1 :]
    if isinstance(error, UnexpectedToken) and error.token.type == "$END":
        return InputError("the program ends too soon", place, "end each clause with a period")
    if rest.startswith(("/*", '"')) and not re.match(_TEXT, rest):
        return InputError(f"this {'quote' if rest[0] == chr(34) else 'comment'} is not closed", place)
    found = re.match(rf"{_TEXT}|\.?[\w?]+|.?", rest)
    return InputError(f"Soufflé's language has no place for {shown(found[0] if found else rest)} here", place)


@v_args(inline=True)
class _TreeBuilder(Transformer_NonRecursive[Token, None]):
    """It has a method for each rule of the grammar."""

    def __init__(self, lines: list[str], origin: str) -> None:
        super().__init__(visit_tokens=False)
        self.program, self._lines, self._origin = WrittenProgram(), lines, origin

    def place_at(self, line: int | None, column: int | None) -> Place:
        line = min(max(line or 1, 1), len(self._lines))
        return Place(self._origin, line, max(column or 1, 1), self._lines[line - 1])

    def _place(self, token: Token) -> Place:
        return self.place_at(token.line, token.column)

    def _unquoted(self, text: Token) -> str:
        try:
            return word(re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[0]), text[1:-1]))
        except Error as error:
            raise error._at(self._place(text)) from None

    def _node(self, kind: str, name: Token, *parts: Node) -> Node:
        return Node(kind, _OTHER_SPELLINGS.get(name, str(name)), parts, self._place(name))

    def types(self, name: Token, *bases: Token | None) -> None:
        named = tuple([str(each) for each in bases if each]) or (SYMBOL,)
        self.program.types.append(TypeDeclaration(str(name), named, None, self._place(name)))

    def record_type(self, name: Token, columns: tuple[str, ...]) -> None:
        self.program.types.append(TypeDeclaration(str(name), (), columns[1::2], self._place(name)))

    def old_type(self, keyword: Token, name: Token) -> None:
        base = NUMBER if NUMBER in keyword else SYMBOL
        self.program.types.append(TypeDeclaration(str(name), (base,), None, self._place(name)))

    def relations(self, names: tuple[Token, ...], columns: tuple[str, ...], *qualifiers: Token) -> None:
        for name in names:
            self.program.relations.append(
                RelationDeclaration(
                    str(name), columns[::2], columns[1::2], frozenset(map(str, qualifiers)), self._place(name)
                )
            )
        for kind in {"input", "output", "printsize"}.intersection(qualifiers):
            self.transfers(kind, names, {})

    def names(self, *names: Token) -> tuple[Token, ...]:
        return names

    def columns(self, *names_and_types: Token) -> tuple[str, ...]:
        return tuple(map(str, names_and_types))

    def transfers(self, kind: str, names: tuple[Token, ...], options: dict[str, str]) -> None:
        for name in names:
            self.program.transfers.append(
                TransferDirective(kind.lstrip("."), str(name), options, self._place(name))
            )

    def options(self, *pairs: tuple[str, str]) -> dict[str, str]:
        return dict(pairs)

    def option(self, name: Token, value: Token) -> tuple[str, str]:
        return str(name), self._unquoted(value) if value.type == "TEXT" else str(value)

    def pragma(self, name: Token, *_: Token) -> None:
        if self._unquoted(name) in _PRAGMAS_THAT_MATTER:
            raise refused(
                f"the pragma {name} is", self._place(name), "remove it, and use --facts and --output"
            )

    def clauses(self, heads: tuple[Node, ...], body: Node | None, *_: object) -> None:
        self.program.clauses += [WrittenClause(head, body or all_of()) for head in heads]

    def fact(self, text: Token) -> None:
        name, _, rest = text.partition("(")
        parts = [
            Node("symbol", each[1:-1]) if each[0] == '"' else Node("literal", each)
            for each in re.findall(_PLAIN, rest)
        ]
        self.program.clauses.append(
            WrittenClause(Node("atom", name, tuple(parts), self._place(text)), all_of())
        )

    def heads(self, *atoms: Node) -> tuple[Node, ...]:
        return atoms

    def subsumption(self, atom: Node, _: Node) -> None:
        hint = "keep the best with `min` or `max`; kbstore's own language has `recursive min` for cycles"
        raise refused("subsumption is", atom.place, hint)

    def any_of(self, *conditions: Node) -> Node:
        return Node("or", "", conditions)

    def all_of(self, *conditions: Node) -> Node:
        return all_of(*conditions)

    def negation(self, condition: Node) -> Node:
        return Node("not", "", (condition,), condition.place)

    def truth(self, name: Token) -> Node:
        return Node("and" if name == "true" else "or")

    def comparison(self, left: Node, sign: Token, right: Node) -> Node:
        return self._node("test", sign, left, right)

    def test(self, name: Token, *parts: Node) -> Node:
        return self._node("test", name, *parts)

    def atom(self, name: Token, *parts: Node) -> Node:
        return self._node("atom", name, *parts)

    def infix(self, left: Node, sign: Token, right: Node) -> Node:
        return self._node("functor", sign, left, right)

    def functor(self, name: Token, *parts: Node) -> Node:
        return self._node("functor", name, *parts)

    def variable(self, name: Token) -> Node:
        return self._node("variable", name)

    def literal(self, text: Token) -> Node:
        return self._node("literal", text)

    def symbol(self, text: Token) -> Node:
        return Node("symbol", self._unquoted(text), (), self._place(text))

    def record(self, *parts: Node) -> Node:
        return Node("record", "", parts)

    def cast(self, value: Node, name: Token) -> Node:
        return self._node("cast", name, value)

    def aggregate(self, name: Token, value: Node | None, body: Node) -> Node:
        if (value is None) != (name == "count"):
            hint = "write `count : { ... }` or `sum x : { ... }`"
            raise InputError(f"{name} takes {'no' if value else 'a'} value", self._place(name), hint)
        return self._node("aggregate", name, body, *[value] if value else ())

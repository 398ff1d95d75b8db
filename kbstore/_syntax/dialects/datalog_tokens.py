"""The tokens of Datalog, with the spellings of clingo and Prolog, and the names of what is not supported."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..._errors import Error, InputError, Place
from ..._language.terms import MAX_CLAUSE_WORDS, Atom, Fact, number, read_number, word
from ..native.reader import SkimmedLines, numbered
from ..native.words import QUOTED

_TOKEN = re.compile(
    rf"""(?P<block>%\*|/\*) | (?P<comment>%.*)
    | (?P<number>[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?)
    | (?P<name>[^\W\d][\w\u0300-\u036f]*'*)
    | (?P<text>{QUOTED} | '[^'\\]*+(?:(?:\\.|'')[^'\\]*+)*+')
    | (?P<sign>\#\w+ | --> | =\.\. | =:= | =\\= | \\== | :- | :~ | \?- | -> | \\\+ | \\=
        | == | =< | <= | >= | != | <> | // | \*\* | << | >> | /\\ | \\/ | \.\. | \S)""",
    re.VERBOSE,
)
_CONSTANT = r"(?:[a-z]\w*|0|[1-9][0-9]*)"
_FLAT_FACT = re.compile(rf"([a-z]\w*)\(({_CONSTANT}(?:, ?{_CONSTANT})*)\)\.\s*", re.ASCII).fullmatch
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)|''")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "\\": "\\", '"': '"', "'": "'"}

_AGGREGATE = "an aggregate", "write the rule in kbstore's own language, as `?n = count { ... }`"
UNSUPPORTED = {
    "{": ("a choice rule or aggregate", "kbstore finds one model; its own language has aggregates"),
    "!": ("the cut", "use `not` to make the cases exclusive; negation is `not` or `\\+`"),
    ";": ("a disjunction or pool", "write one rule for each case, and join conditions with commas"),
    "|": ("a disjunction", "write one rule for each case"),
    ":": ("a conditional literal or module prefix", "give the condition a rule of its own"),
    "..": ("an interval", "list the facts, or count with a rule"),
    "[": ("a list", "use nested terms, such as cons(a, nil)"),
    ":~": ("a weak constraint", "remove it"),
    "?-": ("a query", "use `kb ask`"),
    "->": ("if-then-else", "write one rule for each case"),
    "-->": ("a grammar rule", "write it with `:-`"),
    "=..": ("the operator univ", "match the term by its shape"),
    "&": ("a theory atom or bitwise operator", "remove it"),
    "@": ("an external function or term ordering", "use `<` and the other comparisons"),
    **dict.fromkeys(("#count", "#sum", "#min", "#max"), _AGGREGATE),
}


class Token(NamedTuple):
    kind: str  # "number", "name", "variable", "text", "sign" or "end"
    text: str
    place: Place


def tokens(lines: Iterable[str], origin: str, bulk: bool) -> Iterator[Token | Fact]:
    """The tokens, then one of kind "end". In bulk, a line that is one flat fact comes whole.

    An empty fact stands for a pause in lines that are skimmed.
    """
    closer, opened = "", Place(origin)  # of an open block comment
    last = Token("sign", ".", Place(origin))
    for line_number, line in numbered(lines):
        between = last.text == "." and not closer
        if bulk and between and len(line) < MAX_CLAUSE_WORDS and (flat := _FLAT_FACT(line)):
            cells = flat[2].replace(" ", "").split(",")
            yield (flat[1], *[each if each >= "a" else int(each) for each in cells])
            line = ""
        offset = 0
        while True:
            if closer:
                offset = line.find(closer, offset) + 2
                if offset == 1:
                    break
                closer = ""
            found = _TOKEN.search(line, offset)
            if found is None or found.lastgroup == "comment" or (found[0] == "//" and last.text == "."):
                break
            kind, text, offset = str(found.lastgroup), found[0], found.end()
            place = Place(origin, line_number, found.start() + 1, line)
            if kind == "block":
                closer, opened = text[::-1], place
                continue
            last = Token(
                "variable" if kind == "name" and (text[0] == "_" or text[0].isupper()) else kind, text, place
            )
            yield last
        if isinstance(lines, SkimmedLines) and lines.is_due and last.text == "." and not closer:
            yield ()
    if closer:
        raise InputError("this comment is not closed", opened, f"end it with `{closer}`")
    yield Token("end", "", last.place._replace(column=last.place.column + len(last.text)))


def constant(token: Token) -> Atom:
    try:
        if token.kind == "number":
            value = read_number(re.sub(r"^0+(?=[0-9])", "", token.text.lower()))
            return number(float(token.text)) if value is None else value
        if token.kind == "name":
            return word(token.text)
        return word(_ESCAPE.sub(lambda found: _unescape(found, token.text[0]), token.text[1:-1]))
    except Error as error:
        raise error._at(token.place) from None


def _unescape(found: re.Match[str], quote: str) -> str:
    escape = found[1]
    if escape is None:
        return "'" if quote == "'" else found[0]
    if len(escape) > 1:
        return chr(int(escape[1:], 16))
    if escape not in _ESCAPES:
        raise InputError("this text has an unknown escape", hint="write a backslash as \\\\")
    return _ESCAPES[escape]

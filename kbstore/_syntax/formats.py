"""Choosing a front end. Each is imported only when it is chosen."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

from .._errors import InputError, Place
from .._language.sentences import Assertion, Conclusion, Rule, Sentence
from .._language.terms import is_ground
from .native.reader import SentenceReader, SkimmedLines
from .native.syntax import NATIVE, PYTHON_PREFIX, Syntax

SENTENCE_FORMATS = ("kb", "holmes", "datalog", "souffle", "sexp")
NEGATIONS = ("omission", "assertion")

_HEAD_CHARACTERS = 1 << 14
_GRAMMAR_BYTES = 1 << 20
_HOLMES_RULE = r'(?m)(?:^|\.\s)[ \t\ufeff]*rule\s+[^\s"]*[^\s:"]\s+if\s'
_DECLARATION = r'"(?:[^"\\\n]|\\.)*"|/\*[\s\S]*?(?:\*/|\Z)|(?://|%).*|(\.(?:decl|type)\s)'
_NATIVE_SIGN = r"(?<!\S)(?:->|<-|=>)(?!\S)|→"


def read_sentences(
    lines: Iterable[str],
    origin: str,
    syntax: Syntax,
    *,
    format: str | None,
    negation: str = "omission",
    backward: bool = False,
    notice: Callable[[str], None],
    bulk: bool = False,
) -> Iterator[Sentence]:
    if negation not in NEGATIONS:
        raise InputError(f"{negation!r} is not a kind of negation", hint=f"use {' or '.join(NEGATIONS)}")
    if format is None and not syntax.restricts:
        if isinstance(lines, SkimmedLines):
            head = lines.head(_HEAD_CHARACTERS)
        else:
            lines = iter(lines)
            head = _head(lines)
            lines = chain(head, lines)
        format = "holmes" if _is_holmes(head) else "kb"
    if format is None or format == "kb":
        if backward:
            notice(
                f"`--backward` is for other systems' rules, and does nothing to {origin}; write `<-` there"
            )
        return SentenceReader(syntax, origin, bulk, stored_grammar).sentences(lines)
    if format == "holmes":
        from .dialects.holmes import read_holmes

        sentences = read_holmes(lines, origin, negation, backward, notice)
    elif format == "datalog":
        from .dialects.datalog import read_datalog

        sentences = read_datalog(lines, origin, bulk, notice)
    elif format == "souffle":
        from .souffle.program import read_souffle

        sentences = read_souffle(lines, origin)
    elif format == "sexp":
        from .dialects.sexp import read_sexp

        sentences = read_sexp(lines, origin)
    else:
        raise InputError(
            f"{format!r} is not a format of sentences", hint=f"use one of {', '.join(SENTENCE_FORMATS)}"
        )
    return map(as_backward, sentences) if backward else sentences


def as_backward(sentence: Sentence) -> Sentence:
    """A fact with variables holds whatever their values, which only a backward rule can say."""
    if isinstance(sentence, Rule) and sentence.kind == "forward":
        sentence.kind = "backward"
    elif isinstance(sentence, Assertion) and not is_ground(sentence.pattern):
        return Rule("backward", (), (Conclusion(sentence.pattern),), place=sentence.place)
    return sentence


def declares_relations(head: list[str]) -> bool:
    """Whether Datalog that begins so is Soufflé's."""
    return any(found[1] for found in re.finditer(_DECLARATION, "\n".join(head)))


def _head(lines: Iterator[str]) -> list[str]:
    head, size = [], 0
    for line in lines:
        head.append(line)
        size += len(line) + 1
        if size > _HEAD_CHARACTERS:
            break
    return head


def _is_holmes(head: list[str]) -> bool:
    """Whether a sentence starts `rule ID if` and `then` follows, with no arrow before that."""
    text = "\n".join(head)[: 2 * _HEAD_CHARACTERS]
    if "rule" not in text or "then" not in text or text.startswith("#kb: "):
        return False
    text = re.sub(r"(?<!\S)#.*", "", text)
    rule = re.search(_HOLMES_RULE, text)
    then = rule and re.compile(r"\sthen\s.*").search(text, rule.end() - 1)
    return then is not None and not re.search(_NATIVE_SIGN, text[: then.end()])


def load_grammar(grammar: object) -> Syntax:
    """The syntax for a path to a PEG, a PEG's text, or a grammar written in Python."""
    if isinstance(grammar, os.PathLike) or (isinstance(grammar, str) and _is_path(grammar)):
        path = os.fsdecode(grammar)
        return _peg(_read_grammar(path), path)
    if isinstance(grammar, str):
        return _peg(grammar, "<grammar>")
    from .objects import ObjectSyntax

    return ObjectSyntax(grammar)


def stored_grammar(identity: str) -> Syntax:
    """The syntax that a store names. Without an application's own grammar, its facts are plain terms."""
    if not identity.startswith(PYTHON_PREFIX):
        return _peg(identity, "<grammar>") if identity else NATIVE
    from ..grammars import Documents

    if identity == PYTHON_PREFIX + Documents.name:
        return load_grammar(Documents())
    syntax = Syntax()
    syntax.identity = identity
    return syntax


def _peg(text: str, origin: str) -> Syntax:
    from .peg.syntax import PegSyntax

    return PegSyntax(text, origin)


def _is_path(text: str) -> bool:
    return "\n" not in text and ("=" not in text or text.endswith(".peg") or os.path.exists(text))


def _read_grammar(path: str) -> str:
    try:
        with open(path, "rb") as file:
            data = file.read(_GRAMMAR_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the grammar: {cause}", Place(path), "check the path") from None
    if len(data) > _GRAMMAR_BYTES:
        raise InputError("a grammar cannot be larger than 1 MiB", Place(path), "check the path")
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise InputError("the grammar is not UTF-8 text", Place(path), "save it as UTF-8") from None

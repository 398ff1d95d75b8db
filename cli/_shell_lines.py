"""What is typed at the shell's prompt, as a command's arguments. There a sentence needs no quotes."""

from __future__ import annotations

import glob
import os
import re
import shlex
from itertools import pairwise

import kbstore
from kbstore._api.for_cli import ARROWS, QUOTED, SEPARATORS, TOKEN

from ._group import COMMANDS, find_command, unknown_command

_SENTENCE_VERBS = ("tell", "retract", "ask", "why", "why-not", "consult", "rules", "index")
_OWN_VERBS = ("help", "quit", "exit")
_JOINS = ARROWS | SEPARATORS | {":-"}
_OPTION = re.compile(rf"{QUOTED}|(?<!\S)(?:'[^']*'|(--[a-z][a-z-]*)(?:=|(?!\S)))")
_FIRST_VALUE = re.compile(rf"""('[^']*'|{QUOTED}|\S*)(.*)""", re.DOTALL)
_ALL_QUOTED = re.compile(r"""(?:'[^']*'\s*)+|"[^"\s]*\s[^"]*\"""").fullmatch


def arguments(entry: str) -> list[str]:
    """The command line that an entry stands for; empty for a comment."""
    verb, rest = _verb_and_rest(entry)
    if verb in _SENTENCE_VERBS:
        return [verb, *_sentence_arguments(verb, rest)]
    if verb:
        return [verb, *[each for word in _split(rest) for each in _expand(word)]]
    tokens = _tokens(rest)
    if not tokens:
        return []
    if _is_holmes_rule(tokens):
        return ["tell", rest, "--format", "holmes"]
    if rest.startswith("?-") and rest[2:].strip():
        return ["ask", rest[2:].strip()]
    if ARROWS.intersection(tokens) or ("never", "{") in pairwise(tokens):
        return ["tell", rest]
    if re.search(r"\S\?$", rest):
        return ["ask", rest[:-1]]
    if any(token[0] == "?" for token in tokens):
        return ["ask", rest]
    if tokens[-1] == ".":
        return ["tell", rest]
    raise unknown_command(tokens[0], "end a fact with `.` to tell it, or with `?` to ask; `help` says more")


def is_unfinished(entry: str) -> bool:
    """Whether the entry ends in a separator or an arrow, or has a bracket open."""
    verb, rest = _verb_and_rest(entry)
    if (verb and verb not in _SENTENCE_VERBS) or not (tokens := _tokens(rest)):
        return False
    depth = sum((token in ("(", "{")) - (token in (")", "}")) for token in tokens)
    return (
        depth > 0
        or (_is_holmes_rule(tokens) and tokens[-1] != "." and "then" not in tokens[:-1])
        or tokens[-1] in _JOINS
        or tokens[-2:] == ["}", "or"]
        or (tokens[0] == "rule" and tokens[-1].endswith(":"))
    )


def awaits_arrow(entry: str) -> bool:
    """Whether the entry is the start of a rule, which the next line may carry on with an arrow."""
    verb, rest = _verb_and_rest(entry)
    tokens = _tokens(rest)
    if not tokens or tokens[-1] == "." or ARROWS.intersection(tokens) or rest[0] == "'" or " --" in entry:
        return False
    if verb == "tell" and any(token[0] == "?" for token in tokens):
        return True
    return verb in ("tell", "") and tokens[0] == "rule" and any(token.endswith(":") for token in tokens[1:3])


def continues(line: str) -> bool:
    return bool(_JOINS.intersection(_tokens(line)[:1]))


def _is_holmes_rule(tokens: list[str]) -> bool:
    return tokens[:3:2] == ["rule", "if"] and not (tokens[1].endswith(":") or ARROWS.intersection(tokens))


def _verb_and_rest(entry: str) -> tuple[str, str]:
    """The verb is empty for a sentence alone."""
    verb, rest, *_ = *re.sub(r"^kb\s+", "", entry).split(maxsplit=1), "", ""
    return (verb, rest.strip()) if verb in COMMANDS or verb in _OWN_VERBS else ("", entry.strip())


def _tokens(text: str) -> list[str]:
    return [token for token in TOKEN.findall(text) if token[0] != "#"]


def _sentence_arguments(verb: str, text: str) -> list[str]:
    """Options may stand before or after the sentence. After it, a value runs on to the next option."""
    takes_value = find_command(verb).options()
    marks = [found for found in _OPTION.finditer(text) if found[1]]
    ends = [*(mark.start() for mark in marks), len(text)]
    sentences, options = _unquoted(text[: ends[0]]), []
    for mark, end in zip(marks, ends[1:], strict=True):
        options.append(mark[1])
        stretch = text[mark.end() : end].strip()
        if takes_value.get(mark[1]) and (parts := _FIRST_VALUE.match(stretch)) and stretch:
            whole = sentences and stretch[0] != "'"
            value, stretch = (stretch, "") if whole else parts.groups()
            options += _split(value) if re.fullmatch(QUOTED, value) else _unquoted(value)
        sentences += _unquoted(stretch)
    if verb in ("ask", "why", "why-not") and sentences and re.search(r"[\w\"]\?$", sentences[0]):
        sentences[0] = sentences[0][:-1]
    return sentences + options


def _unquoted(text: str) -> list[str]:
    """The text as one argument, unless it is quoted as it would be outside this shell."""
    text = text.strip()
    return _split(text) if not text or _ALL_QUOTED(text) else [text]


def _split(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise kbstore.InputError(str(error).lower(), hint="quote arguments as in a Unix shell") from None


def _expand(word: str) -> list[str]:
    path = os.path.expanduser(word)
    return (sorted(glob.glob(path)) if "*" in word else []) or [path]

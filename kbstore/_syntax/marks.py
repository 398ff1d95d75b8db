"""Words that are syntax in other languages, and plain words here. `doubts.py` says when one gets a notice."""

import re

from .._language.functions import OWN_PREFIX

OR_WORDS = frozenset({"or", "OR", "||", "|", "∨"})
AND_WORDS = frozenset({"and", "AND", "&&", "&"})
NOT_WORDS = frozenset({"NOT", "!", "¬", "~", "\\+"})
RULE_SIGNS = frozenset({"==>", "-->", "⇒", "⟹", "⟶", "←", "⊢", ":-"})
DIRECTIVE_WORDS = frozenset({"@prefix", "@base", "@import", ".decl", ".input", ".output", ".type"})
COMPARISON_SIGNS = {
    **dict.fromkeys(("==", "===", "=:=", ":="), "="),
    **dict.fromkeys(("<>", "≠", "!==", "=!", "/=", "=/=", "\\=", "\\==", "=\\=", "~="), "!="),
    **dict.fromkeys(("=<", "≤", "⩽"), "<="),
    **dict.fromkeys(("≥", "⩾"), ">="),
}
"""Each with ours."""
RETRACT_WORDS = frozenset({"retract", "retractall", "Retract", "RETRACT", "DELETE"})
REMOVAL_WORDS = RETRACT_WORDS | {"delete", "del", "remove", "not"}
ASSERT_WORDS = frozenset({"assert", "asserta", "assertz"})
_COMMAND_WORDS = REMOVAL_WORDS | ASSERT_WORDS | {"halt", "HALT", "printout"}
OPENING_QUOTES = "“„«”‘‚'"
FACT_MARKS = RULE_SIGNS | DIRECTIVE_WORDS
RULE_MARKS = OR_WORDS | AND_WORDS | NOT_WORDS | {"+", "-", "*", "/", *COMPARISON_SIGNS}
NOT_NOT = "not not"
UNKNOWN_MARKS = frozenset({"any mark"})
"""Those of a rule that was stored without them."""

_SIGN = "(?:[<>!=]=|<>|[<>=≠≤≥])"
_GLUED = rf"""(?x) \? .*? (?: [+*/<>=≠≤≥] | -[0-9?] )  # ?x<0, ?x+1
    | (?!<-$) {_SIGN} [^<>=!] [^<>]* $                 # <0, but not <b>
    | -? [0-9.]+ {_SIGN} -? [0-9.]* $                  # 0<, 0<5
    | [\w.-]+ {_SIGN} \?\w                             # 0<?x"""


def may_be_command(word: str) -> bool:
    """Such a word is a mark only at the start of a conclusion."""
    return word in _COMMAND_WORDS or word.startswith(OWN_PREFIX)


def may_be_glued(token: str) -> bool:
    """Whether it may be a sign that touches a value."""
    is_plain = len(token) < 2 or token.lstrip("?").isalnum() or token[0] + token[-1] == "<>"
    return not is_plain and re.match(_GLUED, token) is not None

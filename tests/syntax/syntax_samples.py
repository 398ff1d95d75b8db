"""Grammars and reading helpers that the syntax tests share."""

from pathlib import Path

from kbstore._syntax import NATIVE, read_sentences

EXAMPLES = Path(__file__).parents[2] / "examples"

SETS = """
fact     = name gap? relation gap? name
relation = "∈" / "⊆"
name     = __var__ / v_name
v_name   = ~"[a-z0-9]+"
gap      = ~" +"
"""
SUMS = """
fact   = term " equals " term
term   = __var__ / v_sum / v_atom
v_sum  = "[" term "+" term "]"
v_atom = ~"[a-z]+"
"""
CALLS = r"""
fact   = name _ "(" _ term (_ "," _ term)* _ ")"
term   = __var__ / v_term
v_term = (name _ "(" _ term (_ "," _ term)* _ ")") / ~r"-?\d+(\.\d+)?" / ~"[a-z]+"
name   = ~"[a-z]+"
_      = ~r"\s*"
"""
GREEDY = r"""
fact   = word ~r"\s+says\s+" text
word   = __var__ / v_word
text   = __var__ / v_text
v_word = ~r"\S+"
v_text = ~r".+"s
"""


def read(text, syntax=NATIVE, format=None, notices=None, origin="in", **options):
    notice = [].append if notices is None else notices.append
    return list(read_sentences(text.split("\n"), origin, syntax, format=format, notice=notice, **options))


def reprinted(text, syntax=NATIVE, **options):
    """Each sentence of the text, as the store's syntax prints it."""
    return [syntax.sentence_text(each).removesuffix(".") for each in read(text, syntax, **options)]

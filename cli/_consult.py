"""`kb consult`: the dialogue. Questions go to stderr, and conclusions to stdout."""

from __future__ import annotations

import sys
from contextlib import suppress

import click

import kbstore

from ._command import checked_text, command, max_steps_option
from ._store import StoreOptions
from ._terminal import complain, counted, note, read_line, show

_REPLIES = """\
  y, n            it holds, or it does not; any reply may end in a certainty, as in y @ 0.8
  VALUE           a value for the open variable; commas separate several, and "why" in quotes is a value
  why             the chain of rules behind the question
  where           what is known so far
  browse [QUERY]  look at the store
  stop            end here"""


@command
@click.argument("goal", required=False, type=checked_text)
@click.option("--keep", is_flag=True, help="Store the replies as told facts.")
@max_steps_option
def consult(store: StoreOptions, goal: str | None, keep: bool) -> bool:
    """Reason, and ask you for what is unknown.

    With GOAL it reasons backward; without, forward from the `ask` conditions. Reply y, n, a value for an
    open variable, why, where, browse or stop. Replies may come from a pipe, whose end means stop.
    The status is 1 if nothing is concluded.

    \b
    Example:
      kb consult 'pet ?kind'
      printf 'y\\nn\\ny\\n' | kb consult 'pet ?kind' --keep
    """
    if sys.stdin.isatty():
        with suppress(ImportError):
            import readline  # noqa: F401  (gives input() line editing)
    with store.writing(create=False) if keep else store.reading() as kb:
        outcome = kb.consult(goal, reply=_put, keep=keep)
    if outcome:
        show(str(outcome))
    else:
        note("stopped before any conclusion" if outcome.stopped else "no conclusion")
    if keep:
        note(f"kept {counted(len(outcome.told), 'fact')}")
    return bool(outcome)


def _put(question: kbstore.Question) -> object:
    """Ask until a line is a reply. None means stop."""
    names = " ".join(f"?{name}" for name in question.variables)
    expected = f"give {names}" if names else "y"
    while (line := read_line(f"{question.text}? [{expected}, n, why, help] ")) is not None:
        try:
            line = checked_text(line).strip()
            aside = _aside(question, line)
            if aside is None:
                return question.read(line)
            note(aside)
        except kbstore.Error as error:
            complain(str(error))
    return None


def _aside(question: kbstore.Question, line: str) -> str | None:
    """What to say, if the line is a request and not a reply."""
    first, _, rest = line.partition(" ")
    match first.lower(), rest:
        case "why" | "why?", "":
            return question.why()
        case "where" | "where?", "":
            return question.where()
        case "browse", query:
            return question.browse(query.strip())
        case "help" | "?" | "", "":
            return _REPLIES
    return None

"""`kb feed`."""

from __future__ import annotations

import json
import math
import sys
from itertools import islice

import click

from kbstore._api.for_cli import syntax_of

from ._command import checked_text, command, memory_option
from ._store import StoreOptions
from ._terminal import counted, note, show

_ARGUMENTS = {"add": "NAME PATTERN", "drop": "NAME", "list": "", "read": "NAME", "trim": "NAME COMMIT"}
_EVENTS_PRINTED_AT_ONCE = 1000
_TRUTHS = "false", "true"


@command
@click.argument("action", type=click.Choice(list(_ARGUMENTS)))
@click.argument("arguments", nargs=-1, type=checked_text, metavar="[NAME] [PATTERN|COMMIT]")
@click.option(
    "--after", type=click.IntRange(min=0), metavar="N", help="Read only the commits after this one."
)
@click.option("--follow", is_flag=True, help="Go on reading, as commits come.")
@memory_option
def feed(
    store: StoreOptions, action: str, arguments: tuple[str, ...], after: int | None, follow: bool
) -> bool:
    """Record and read what each commit changes.

    A feed keeps the facts of one pattern, told or derived, that each commit adds and removes.
    `read` prints them as JSON Lines, and `trim` forgets those up to a commit.

    \b
    Example:
      kb feed add access '?user may ?action ?folder'
      kb feed list
      kb feed read access --after 41 --follow
      kb feed trim access 41
      kb feed drop access
    """
    if len(arguments) != len(_ARGUMENTS[action].split()):
        raise click.UsageError(f"Write it as `{f'kb feed {action} {_ARGUMENTS[action]}'.strip()}`.")
    if action != "read" and (follow or after is not None):
        raise click.UsageError("--after and --follow go with `kb feed read`.")
    match action, arguments:
        case "add", (name, pattern):
            with store.writing() as kb:
                is_new = kb.add_feed(name, pattern, notice=lambda text: note(f"notice: {text}"))
            note(f"added the feed {name}" if is_new else f"the feed {name} is already there")
        case "drop", (name,):
            with store.writing(create=False) as kb:
                was_there = kb.drop_feed(name)
            note(f"dropped the feed {name}" if was_there else f"there is no feed named {name}")
            return was_there
        case "trim", (name, commit):
            if not (commit.isascii() and commit.isdigit() and len(commit) < 100):
                raise click.UsageError(f"`{commit}` is not the number of a commit.")
            with store.writing(create=False) as kb:
                count = kb.trim_feed(name, int(commit))
            note(f"forgot {counted(count, 'event')}")
        case "read", (name,):
            _read(store, name, after or 0, follow)
        case _:
            with store.reading() as kb:
                feeds = kb.feeds()
            for name, each in feeds.items():
                trimmed = f", trimmed up to {each['trimmed']}" * bool(each["trimmed"])
                show(
                    f"{name}\t{each['pattern']}\t{counted(each['events'], 'event')} at commit "
                    f"{each['commit']}{trimmed}"
                )
    return True


def _read(store: StoreOptions, name: str, after: int, follow: bool) -> None:
    with store.reading() as kb:
        syntax, encode = syntax_of(kb), json.JSONEncoder(ensure_ascii=False).encode
        while True:
            events = kb.read_feed(name, after, math.inf if follow else None)
            while some := list(islice(events, _EVENTS_PRINTED_AT_ONCE)):
                lines = []
                for commit, added, fact in some:
                    if syntax.identity is not None:
                        fact = syntax.fact_text(fact if type(fact) is tuple else syntax.to_fact(fact))
                    lines.append(f'{{"commit": {commit}, "added": {_TRUTHS[added]}, "fact": {encode(fact)}}}')
                show("\n".join(lines))
                after = some[-1].commit
            sys.stdout.flush()
            if not follow:
                return

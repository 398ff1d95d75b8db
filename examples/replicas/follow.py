"""Keep a replica of one feed's facts. It has them as told facts, and needs none of the rules.

Usage: python follow.py STORE FEED REPLICA [--once]
"""

import math
import sys
from itertools import chain, groupby

import kbstore

# The replica notes how far it has come in the same transaction as the changes, so a kill loses nothing.
POSITION = "replica follows ?feed up to ?commit"


def copy_all(primary: kbstore.KnowledgeBase, feed: str, replica: kbstore.KnowledgeBase) -> None:
    with primary.snapshot() as view, replica.transaction():
        now = view.feeds()[feed]
        replica.load(view.ask(now["pattern"]).facts(), source=feed, replace=True, allow_empty=True)
        note_position(replica, feed, now["commit"])


def apply_next(
    primary: kbstore.KnowledgeBase, feed: str, replica: kbstore.KnowledgeBase, wait: float
) -> None:
    position = replica.ask(POSITION, {"feed": feed}).first()
    try:
        events = position and primary.read_feed(feed, position["commit"], wait)
        # The wait is over before the transaction begins.
        first = next(events, None) if events else None
    except kbstore.InputError:
        # The feed has been trimmed past this replica.
        events = None
    if not events:
        copy_all(primary, feed, replica)
    elif first:
        with replica.transaction():
            for (commit, added), run in groupby(chain([first], events), lambda event: event[:2]):
                if added:
                    replica.tell_many((event.fact for event in run), source=feed)
                else:
                    for event in run:
                        replica.retract(event.fact, source=feed)
                note_position(replica, feed, commit)


def note_position(replica: kbstore.KnowledgeBase, feed: str, commit: int) -> None:
    replica.retract(POSITION, {"feed": feed})
    replica.tell(POSITION, {"feed": feed, "commit": commit})


def main(store: str, feed: str, copy: str, once: str = "") -> None:
    with kbstore.open(store, readonly=True) as primary, kbstore.open(copy) as replica:
        if feed not in primary.feeds():
            sys.exit(f"{store} has no feed named {feed}")
        apply_next(primary, feed, replica, 0)
        while not once:
            apply_next(primary, feed, replica, math.inf)


if __name__ == "__main__":
    main(*sys.argv[1:])

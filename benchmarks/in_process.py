"""What benchmarks that call the library in this process share."""

import time
from collections.abc import Callable, Iterable
from itertools import count

import kbstore
from kbstore import KnowledgeBase

from .bench import Bench

_store_numbers = count()


def new_store(bench: Bench, rules: str, facts: Iterable[object] = ()) -> KnowledgeBase:
    store = kbstore.open(bench.folder / f"{next(_store_numbers)}.db")
    store.tell(rules)
    store.tell_many(facts)
    return store


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start

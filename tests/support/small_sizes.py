"""Every batch size, page size and threshold, shrunk so that small cases take the large paths.

No result may depend on any of them. Each is drawn from a range, because one size at its least can hide
the path behind another: batches of one row never reach a threshold of two.
"""

import pkgutil
from contextlib import contextmanager
from functools import cache
from importlib import import_module

import pytest

import kbstore

# Found by name in every module, so a constant may move, or be imported into another module.
CONSTANTS = {
    # Reading input.
    "_BATCH_CHARACTERS": (20, 200),
    "_BATCH_FACTS": (2, 8),
    "_BATCH_ROWS": (2, 8),
    "_BULK_TEXT": (1, 40),
    "_TRIPLES_IN_A_BATCH": (1, 4),
    "PIECE_BYTES": (16, 64),
    "_SHORT_PIECE": (1, 16),
    "_WORTHWHILE_LINES": (1, 3),
    # Batches.
    "TERMS_AT_ONCE": (1, 4),
    "_FACTS_AT_ONCE": (2, 8),
    "_FACTS_FOR_BULK": (1, 6),
    "_GROUPS_AT_ONCE": (1, 4),
    "_MATCHES_AT_ONCE": (1, 4),
    "_SMALLEST_PIECE": (1, 3),
    "_RULES_AT_ONCE": (1, 4),
    "_SMALLEST_SPILL": (1, 40),
    # Choices of method in the forward engine.
    "WIDEST": (1, 6),
    "_FACTS_FOR_NARROW": (1, 8),
    "_FEW_RULES": (1, 2),
    "_FEW_UNLIKE_RULES": (0, 2),
    "_FIRST_MATCHES": (1, 2),
    "_FIRST_ALLOWANCE": (0, 400),
    "_ROWS_FOR_A_NODE": (0, 6),
    "_LONG_RULE": (1, 8),
    "_PLANS_OF_A_LONG_RULE": (1, 8),
    "_BYTES_FOR_A_DERIVATION": (1, 8),
    "_MOST_BRANCHES": (1, 4),
    "LARGE_GROUP": (1, 4),
    "_LARGE_BATCH": (1, 6),
    "ROWS_FOR_SORTING": (1, 3),
    "_MEMBERS_FOR_A_SEEK": (0, 2),
    "_MOST_MOVED": (1, 8),
    "_TWINS_TRIED": (1, 4),
    "_MOST_AGES": (1, 3),
    "_MOST_CHOICES": (1, 3),
    "_MOST_CONJUNCTS_FACTORED": (2, 6),
    "_MOST_NODES_ORDERED": (1, 6),
    "_MOST_ORDERS": (1, 4),
    "_MOST_PATTERNS_ORDERED": (1, 6),
    "_MOST_ROTATIONS": (1, 3),
    "_ROWS_FOR_FACTORING": (1, 3),
    "_SCANS_BEFORE_SORTING": (0, 2),
    "_SHORT_SEARCH": (1, 4),
    # Choices of method in searches.
    "_FEW_FACTS": (1, 4),
    "_MANY_RULES": (1, 3),
    "_MOST_INSPECTED": (1, 4),
    "_TURN": (1, 4),
    # Commits.
    "_MOST_SPILLED": (1, 4),
    "_FACTS_FOR_PENDING": (1, 8),
    "_PENDING_BYTES": (100, 3000),
    # Answers.
    "_FEW": (0, 4),
    "_FEW_TO_SORT": (1, 4),
    "_ROWS_IN_A_BLOCK": (1, 4),
    "_SPARE_ROWS": (1, 2),
    "_KEPT_IN_MEMORY": (0, 4),
    "_EVENTS_IN_A_PAGE": (1, 4),
    "_ROWS_IN_A_CHUNK": (1, 6),
    "_BYTES_IN_A_CHUNK": (4, 40),
    "_BYTES_HELD": (1, 200),
    # Caches.
    "_LONGEST_CACHED": (10, 40),
    "_MOST_CACHED": (1, 12),
    "_MOST_PLANS": (1, 4),
    "_MOST_PROGRAMS": (2, 12),
    "_MOST_REMEMBERED": (1, 4),
    "_MOST_SIGHTINGS": (1, 4),
    "_MOST_TRIGGERS": (2, 12),
}
KERNEL = {
    "page_bytes": (8, 48),
    "most_inline": (1, 6),
    "first_fetch": (1, 2),
    "first_matches": (1, 2),
    "small_run": (1, 3),
    "few_changes": (1, 3),
    "many_removed": (1, 4),
    "direct_rows": (1, 2),
    "direct_share": (8, 64),
    "side_share": (1, 3),
    "stretch_rows": (2, 4),
    "folded_rows": (1, 8),
    "cached_pages": (1, 8),
    "few_rows": (1, 4),
    "cached_numbers": (8, 16),
    "cached_words": (4, 16),
    "few_words": (1, 3),
    "first_count": (1, 3),
    "values_at_once": (1, 4),
    "recent_word_bits": (4, 6),
    "many_rows": (2, 6),
    "slots_for_a_row": (1, 2),
    "large_join": (1, 4),
    "head_start": (1, 3),
    "stamp_gap": (1, 6),
}
# In bytes. A row takes four for each column.
BUDGET = {"unwritten": (32, 512), "queued": (32, 2048), "batch": (64, 512)}


@contextmanager
def shrunk(rng):
    def drawn(ranges):
        return {name: rng.randint(*bounds) for name, bounds in ranges.items()}

    swap_thresholds, budget_class = _named("swap_thresholds"), _named("Budget")
    with pytest.MonkeyPatch.context() as patch:
        for name, size in drawn(CONSTANTS).items():
            for module in _modules_with(name):
                patch.setattr(module, name, size)
        budget = budget_class(**drawn(BUDGET))
        patch.setattr(budget_class, "of", lambda memory: budget)
        usual = swap_thresholds(drawn(KERNEL))
        try:
            assert usual.keys() == KERNEL.keys(), "the kernel has a threshold that is not shrunk"
            yield
        finally:
            swap_thresholds(usual)


def _named(name):
    return getattr(_modules_with(name)[0], name)


@cache
def _modules_with(name):
    found = [module for module in _modules() if name in vars(module)]
    assert found, f"no module of kbstore has {name}"
    return found


@cache
def _modules():
    names = [each.name for each in pkgutil.walk_packages(kbstore.__path__, "kbstore.")]
    return [import_module(name) for name in names if not name.endswith("__main__")]

"""The measure of work by which `_forward/guard.py` and `_backward/guard.py` stop endless rules.

A clock would let a finite program pass on a quiet machine and fail on a busy one. So each kind of event has
a fixed price instead, in units of one row passing through one join, which takes some 25 nanoseconds. Only
events that follow from the rules and the facts have a price, never a flush or a miss in a cache.
"""

from __future__ import annotations

from .._language.terms import Term

DEFAULT_BOUND = 1_200_000_000
"""About half a minute."""
FOR_AN_INPUT_FACT = 600

# In plans and the chainer.
CALCULATION = 50
"""One function on one row, or an operator that the kernel leaves to Python."""
LIBRARY_CALL = 150
"""The same, for a function with a prefix."""
STORED_FACT = 20
TOTAL = 60
"""Working out or revising the total of one group. Each member that comes or goes adds a MEMBER."""
MEMBER = 2
JOB = 150
"""Running a rule once, however few facts it has. Each of its conditions, and each mask, adds a CONDITION."""
CONDITION = 20
SHARING = 1000
"""Sorting out the facts of one batch among many rules."""
SIFTING = 600
"""What a conclusion that must be checked adds to a JOB."""
TRACING = 500
"""Finding the matches of one rule that are about to end."""
REMOVAL = 1200
UNWRAPPING = 800
"""What a conclusion that is a lone variable adds to a JOB."""
AGGREGATE = 4000
"""What each aggregate adds to a JOB."""
FIRING = 1500

# In searches.
SEARCH_MOVE = 200
SEARCH_LOOKUP = 600

_MEMBER_OF_A_GROUP = 100


def of_value(value: Term) -> int:
    """What a large value adds to the price of making it and reading it again."""
    if type(value) is tuple:
        return _MEMBER_OF_A_GROUP * len(value) + sum(map(of_value, value))
    if type(value) is int:
        # It is stored in decimal, and converting takes quadratic time.
        return value.bit_length() ** 2 // 3000
    return len(value) // 2 if type(value) is str else 0

"""The measure of work by which `_forward/guard.py` and `_backward/guard.py` stop endless rules.

A clock would let a finite program pass on a quiet machine and fail on a busy one. So each kind of event has
a fixed price instead, in units of one row passing through one join, which takes some 25 nanoseconds. Only
events that follow from the rules and the facts have a price, never a batch, a flush or a miss in a cache.
"""

from __future__ import annotations

from .._language.terms import Term

DEFAULT_BOUND = 1_200_000_000
"""About half a minute."""
FOR_AN_INPUT_FACT = 600

# In plans and the chainer.
CALCULATION = 50
"""One operator or function, on one row."""
STORED_FACT = 20
TOTAL = 300
"""Working out or revising the total of one group."""
JOB = 1200
"""Running a rule once, however few facts it has. Each of its conditions, and each mask, adds a CONDITION."""
CONDITION = 200
UNWRAPPING = 2400
"""What a conclusion that is a lone variable adds to a JOB."""
AGGREGATE = 6000
"""What each aggregate adds to a JOB."""
FIRING = 3500

# In searches.
SEARCH_MOVE = 200
SEARCH_LOOKUP = 600

_MEMBER = 100


def of_value(value: Term) -> int:
    """What a large value adds to the price of making it and reading it again."""
    if type(value) is tuple:
        return _MEMBER * len(value) + sum(map(of_value, value))
    if type(value) is int:
        # It is stored in decimal, and converting takes quadratic time.
        return value.bit_length() ** 2 // 3000
    return len(value) // 2 if type(value) is str else 0

"""The count of work by which both guards stop rules without end.

A clock would let a finite program pass on a quiet machine and fail on a busy one. So each kind of event has
a fixed price instead, in units of one row passing through one join, which takes some 25 nanoseconds. Only
events that follow from the rules and the facts have a price, never a batch, a flush or a miss in a cache.
"""

DEFAULT_BOUND = 1_200_000_000
"""About half a minute."""
FOR_AN_INPUT_FACT = 600

# In plans and the chainer.
CALCULATION = 40
"""One operator or function, on one row."""
NEW_WORD = 40
STORED_FACT = 10
TOTAL = 300
"""Working out or revising the total of one group."""
JOB = 500
"""Running a rule once, however few facts it has. Each of its conditions, and each mask, adds a GOAL."""
GOAL = 150
FIRING = 4000

# In searches.
SEARCH_MOVE = 200
SEARCH_LOOKUP = 600

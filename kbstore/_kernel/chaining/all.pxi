# The forward chainer's loop. It needs `rows`, `tables` and `plans`.
# It offers the queues, and the bases of the chainer's classes.

include "queues.pxi"
include "chaining.pxi"

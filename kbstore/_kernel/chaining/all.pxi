# The forward chainer's loop. It needs `rows`, `tables`, `words` and `plans`.
# It offers the queues, `DetourGraph`, and the bases of the router, the guard, the views and the chainer.

include "routing.pxi"
include "queues.pxi"
include "guard.pxi"
include "views.pxi"
include "chaining.pxi"
include "detours.pxi"

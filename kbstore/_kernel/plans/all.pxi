# Running plans, and their operators. It needs `rows`, `tables` and `words`.
# It offers `Plan`, `Operator` and its kinds, `Run`, `execute` and `Accumulators`.

include "plans.pxi"
include "ages.pxi"
include "calculation.pxi"
include "ranges.pxi"
include "intervals.pxi"
include "totals.pxi"

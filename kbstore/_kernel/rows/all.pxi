# Batches of rows in memory, and sorting and searching them. It needs no other folder.
# It offers `Rows`, `Operands`, `sorted_by`, `sorted_distinct`, `search`, and the `thresholds`.

include "thresholds.pxi"
include "memory.pxi"
include "rows.pxi"
include "sorting.pxi"
include "searching.pxi"

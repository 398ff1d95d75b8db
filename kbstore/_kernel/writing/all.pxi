# From tokens to text and to Arrow's buffers. It needs `rows`, `words` and `reading`.
# It offers `fact_lines` and `arrow_column`.

include "printing.pxi"
include "columns.pxi"

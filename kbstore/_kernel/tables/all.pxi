# Sets of rows, on disk and in memory. It needs `rows`.
# It offers `Entries`, `Pages`, `Table`, `Join` and `semijoin`.

include "packing.pxi"
include "checksum.pxi"
include "entries.pxi"
include "read_ahead.pxi"
include "pages.pxi"
include "page_cache.pxi"
include "trie.pxi"
include "stored.pxi"
include "runs.pxi"
include "table.pxi"
include "join.pxi"

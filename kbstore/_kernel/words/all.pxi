# Values and their tokens, and the order of values. It needs `rows` and `tables`.
# It offers `Lexicon`, `WordSet`, `keyed` and `RowOrder`.

include "words.pxi"
include "lexicon.pxi"
include "order.pxi"

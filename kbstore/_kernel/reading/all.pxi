# From text to cells, and from cells to tokens. It needs `rows` and `words`.
# It offers `Cells`, the scanners of delimited text and of facts, and the steps of a bulk load.

include "numerals.pxi"
include "cells.pxi"
include "literals.pxi"
include "delimited.pxi"
include "fact_lines.pxi"
include "bulk_words.pxi"

"""The reading side of a load: files, streams and rows in; sentences and tables of cells out.

    files → packing ─┬─ decoding ─┬─ lines ─┬─ fact_lines (the kernel, and `_syntax`)
                     │            │         ├─ ntriples ─────────────────────── rdf
                     │            │         ├─ layout, splitting → delimited ─┐
                     │            ├─────────┴─ json_rows ─┐                   ├─ cells, columns, dates
                     │            └─ rdf_documents → rdf  ├─ records, values ─┘
    objects, frames ─┴─ parquet, workbook, printed ───────┘

Everything streams. Each reader fills a `Template`, and hands its counts and bad rows to one `Report`.
"""

from .options import FORMATS, ReadOptions
from .reading import InputReader
from .templates import CellTable

__all__ = ["FORMATS", "CellTable", "InputReader", "ReadOptions"]

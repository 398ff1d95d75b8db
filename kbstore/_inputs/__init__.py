"""The reading side of a load: files, streams and rows in; sentences and tables of cells out.

    files → decoding → lines ─┬─ sentences (`_syntax`)
                              ├─ layout, splitting → delimited (the kernel, or else cells)
                              ├─ json_lines ─┐
                              └─ rdf         ├─ records, values
    parquet, objects ────────────────────────┘

Everything streams. Each reader fills a `Template`, and hands its counts and bad rows to one `Report`.
"""

from .options import FORMATS, ReadOptions
from .reading import InputReader
from .templates import CellTable

__all__ = ["FORMATS", "CellTable", "InputReader", "ReadOptions"]

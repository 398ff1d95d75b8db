"""The compiled kernel. It knows rows, pages and words, and nothing of rules."""

from .native import Cells, Lexicon, Pages, Rows, Table, blake2b, compare_sorted, split_cells

__all__ = ["Cells", "Lexicon", "Pages", "Rows", "Table", "blake2b", "compare_sorted", "split_cells"]

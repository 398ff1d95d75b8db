"""Text to sentences and back. Every front end gives the same terms and rules to the same engine."""

from .formats import SENTENCE_FORMATS, LooseName, load_grammar, read_sentences, stored_grammar
from .native import NATIVE, Syntax

__all__ = [
    "NATIVE",
    "SENTENCE_FORMATS",
    "LooseName",
    "Syntax",
    "load_grammar",
    "read_sentences",
    "stored_grammar",
]

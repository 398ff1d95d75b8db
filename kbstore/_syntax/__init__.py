"""Text to sentences and back. Every front end gives the same terms and rules to the same engine."""

from .formats import SENTENCE_FORMATS, load_grammar, read_sentences, stored_grammar
from .native.syntax import NATIVE, Syntax

__all__ = [
    "NATIVE",
    "SENTENCE_FORMATS",
    "Syntax",
    "load_grammar",
    "read_sentences",
    "stored_grammar",
]

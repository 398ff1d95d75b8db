"""Words that are syntax in other languages, and plain words here. `doubts.py` says when one gets a notice."""

OR_WORDS = frozenset({"or", "OR", "||", "|", "∨"})
AND_WORDS = frozenset({"and", "AND", "&&", "&"})
NOT_WORDS = frozenset({"NOT", "!", "¬", "~", "\\+"})
RULE_SIGNS = frozenset({"==>", "-->", "⇒", "⟹", "⟶", "←", "⊢", ":-"})
DIRECTIVE_WORDS = frozenset({"@prefix", "@base", "@import", ".decl", ".input", ".output", ".type"})
FACT_MARKS = RULE_SIGNS | DIRECTIVE_WORDS
RULE_MARKS = OR_WORDS | AND_WORDS | NOT_WORDS | {"+", "-", "*", "/"}
NOT_NOT = "not not"
UNKNOWN_MARKS = frozenset({"any mark"})
"""Those of a rule that was stored without them."""

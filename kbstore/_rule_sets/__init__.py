"""The rule sets that ship with the package. They are written with prefixes, and given out with whole IRIs."""

from __future__ import annotations

import os
import re

from .._errors import InputError

RULE_SETS = ("rdfs", "owl-rl")
_PREFIXES = {
    "rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
    "rdfs": "http://www.w3.org/2000/01/rdf-schema#",
    "owl": "http://www.w3.org/2002/07/owl#",
    "xsd": "http://www.w3.org/2001/XMLSchema#",
}


def rules_for(name: str) -> str:
    """The text of the rule set `rdfs` or `owl-rl`, to tell to a store that holds RDF."""
    if name not in RULE_SETS:
        raise InputError(f"there is no rule set {name!r}", hint=f"use {' or '.join(RULE_SETS)}")
    with open(os.path.join(os.path.dirname(__file__), f"{name}.kb"), encoding="utf-8") as file:
        return re.sub(rf"(?m)^#.*|\b({'|'.join(_PREFIXES)}):(\w+)", _expanded, file.read())


def _expanded(found: re.Match[str]) -> str:
    return f"<{_PREFIXES[found[1]]}{found[2]}>" if found[1] else found[0]

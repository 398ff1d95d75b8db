"""One name means one thing in the whole tree."""

import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parent.parent
DEFINITION = re.compile(r"^(?:(?:cdef )?(?:class|struct) _?(\w+)|_?(\w+): TypeAlias)", re.MULTILINE)


def test_no_two_classes_or_type_aliases_share_a_name():
    sources = [path for folder in ("kbstore", "cli", "migrations") for path in (ROOT / folder).rglob("*")]
    # Its `Var`, `Not` and `Rule` are the public forms of ours.
    sources.remove(ROOT / "kbstore/grammars.py")
    texts = [path.read_text(encoding="utf-8") for path in sources if path.suffix in (".py", ".pxi")]
    counts = Counter(one or other for text in texts for one, other in DEFINITION.findall(text))
    assert counts["KnowledgeBase"] == 1
    assert [name for name, count in counts.items() if count > 1] == []

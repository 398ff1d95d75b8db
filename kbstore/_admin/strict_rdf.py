"""What readers of Turtle insist on: IRIs by RFC 3987, and language tags by RFC 5646."""

from __future__ import annotations

import re
from ipaddress import IPv6Address

_WIDE = "\u00a0-\ud7ff\uf900-\ufdcf\ufdf0-\uffef\U000e1000-\U000efffd" + "".join(
    f"{chr(plane << 16)}-{chr(plane << 16 | 0xFFFD)}" for plane in range(1, 14)
)
_PRIVATE = "\ue000-\uf8ff\U000f0000-\U000ffffd\U00100000-\U0010fffd"


def _run_of(more: str) -> str:
    return rf"(?:[A-Za-z0-9._~!$&'()*+,;={_WIDE}{more}-]++|%[0-9A-Fa-f]{{2}})*+"


_HOST = rf"(?:\[([0-9A-Fa-f:.]+)\]|{_run_of('')})(?::[0-9]*)?"
_IRI = re.compile(
    rf"[A-Za-z][A-Za-z0-9+.-]*:(?://(?:{_run_of(':')}@)?{_HOST}(?=[/?#]|$)|(?!//)){_run_of(':@/')}"
    rf"(?:\?{_run_of(':@/?' + _PRIVATE)})?(?:#{_run_of(':@/?')})?"
)
_LANGUAGE = re.compile(
    r"""(?: (?: [a-z]{2,3} (?:-[a-z]{3}){0,3} | [a-z]{4,8} ) (?:-[a-z]{4})? (?:-[a-z]{2}|-[0-9]{3})?
            (?:-[a-z0-9]{5,8}|-[0-9][a-z0-9]{3})* (?:-[a-wyz0-9](?:-[a-z0-9]{2,8})+)*
            (?:-x(?:-[a-z0-9]{1,8})+)?
        | x(?:-[a-z0-9]{1,8})+
        | i-(?:ami|bnn|default|enochian|hak|klingon|lux|mingo|navajo|pwn|tao|tay|tsu)
        | en-gb-oed | sgn-(?:be-fr|be-nl|ch-de)
    ) (?:--ltr|--rtl)?""",
    re.VERBOSE,
)


def is_iri(text: str) -> bool:
    found = _IRI.fullmatch(text)
    try:
        return found is not None and (found[1] is None or bool(IPv6Address(found[1])))
    except ValueError:
        return False


def is_language(tag: str) -> bool:
    base, dashes, direction = tag.partition("--")
    return _LANGUAGE.fullmatch(base.lower() + dashes + direction) is not None

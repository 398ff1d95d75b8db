"""Spellings of numbers that the language does not read: those of locales, money and spreadsheets."""

from __future__ import annotations

import re

SPACES = " \xa0\u202f\u2009"
APOSTROPHES = "'’"
WHOLE = "(?:0|[1-9][0-9]*)"
LONGEST_AMOUNT = 100


def grouped(marks: str) -> str:
    """Digits in threes, or in twos and then a three as in India."""
    return f"[1-9][0-9]{{0,2}}(?:[{marks}][0-9]{{2}})*(?:[{marks}][0-9]{{3}})+"


AMBIGUOUS = (
    f"-?(?:{WHOLE},[0-9]+(?:[eE][+-]?[0-9]+)?"
    f"|{grouped(',' + APOSTROPHES + SPACES[1:])}(?:[.,][0-9]+)?"
    f"|{grouped(' ')}[.,][0-9]+|{grouped('.')},[0-9]+)"
)
"""Text that is almost surely a number in some locale."""
_CURRENCY = "(?:[A-Z]{0,2}[$¢£¤¥\u20a0-\u20bf]|[A-Z]{3}|kr\\.?|zł|Kč|Fr\\.)"
_MINUS = "[-−–]"
_SIGNED_AMOUNT = (
    rf"({_MINUS}|\+)?\s*({_CURRENCY})?\s*({_MINUS}|\+)?\s*([0-9.,](?:[0-9.,'’_\s]*[0-9.])?(?:[eE][+-]?[0-9]+)?)"
    rf"\s*({_MINUS})?\s*({_CURRENCY}|%)?"
)
_SURE_AMOUNT = (
    r"\([$€£¥]?[0-9][0-9.,]*\)|[0-9][0-9.,]*\s?[-%$€£¥]|-?[$€£¥]\s?-?[0-9][0-9.,]*"
    r"|[-+]?\.[0-9]+|[+−][0-9]+(\.[0-9]+)?"
)
# From ISO 4217, without the codes that are more often words or names, such as ALL, TOP, AMD and CVE.
_CURRENCY_CODES = (
    "AED AFN AOA ARS AUD AZN BAM BDT BGN BHD BND BOB BRL BTC BWP BYN CAD CDF CHF CLP CNH CNY COP CRC CZK "
    "DKK DOP DZD EGP ETB EUR FJD GBP GEL GHS GTQ HKD HNL HRK HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES "
    "KGS KHR KRW KWD KZT LAK LBP LKR LYD MAD MDL MGA MKD MMK MNT MOP MUR MVR MWK MXN MYR MZN NAD NGN NIO "
    "NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RMB RON RSD RUB RWF SAR SDG SEK SGD SYP THB TJS TMT "
    "TND TRY TTD TWD TZS UAH UGX USD UYU UZS VES VND XAF XCD XOF XPF YER ZAR ZMW"
)


def amount_parts(text: str) -> tuple[list[str], str, str] | None:
    """Its signs, with a minus for parentheses; its digits; and its currency or percent sign, if any."""
    if len(text) >= LONGEST_AMOUNT:
        return None
    bare = re.sub(r"^([^(]*)\((.*)\)([^)]*)$", r"\1\2\3", text)
    found = re.fullmatch(_SIGNED_AMOUNT, bare)
    if found is None:
        return None
    signs = [sign for sign in found.group(1, 3, 5) if sign] + ["-"] * (bare != text)
    return signs, found[4], found[6] or found[2] or ""


def is_surely_amount(text: str) -> bool:
    """Whether `--number` would read it, and it is seldom anything else."""
    return len(text) < LONGEST_AMOUNT and re.fullmatch(_SURE_AMOUNT, text) is not None


def may_be_amount(text: str, *, among_numbers: bool) -> bool:
    """As `EUR 5`, `1E-05` and `12,5`, which among other words are codes or lists."""
    parts = amount_parts(text)
    if parts is None:
        return False
    _, digits, unit = parts
    if unit:
        return not re.fullmatch("[A-Z]{3}", unit) or unit in _CURRENCY_CODES
    exponent = "[0-9.,]+E[+-]?[0-9]+" if among_numbers else "[0-9]([.,][0-9]+)?E[+-][0-9]+"
    return re.fullmatch(f"{exponent}|{AMBIGUOUS}", digits) is not None

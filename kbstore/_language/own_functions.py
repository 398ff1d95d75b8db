"""The application's own functions, which rules call under `py.`. A store keeps only their names."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from .._errors import Error, InputError, MissingFunction
from .functions import OWN_PREFIX, nearest
from .signatures import Unfit
from .terms import Term, from_python


def checked_functions(given: object) -> dict[str, Callable[..., Any]]:
    """By their names in rules."""
    if not isinstance(given, Mapping):
        raise InputError(f"functions must be a mapping from names to functions, not a {type(given).__name__}")
    for name, function in given.items():
        if not (isinstance(name, str) and callable(function)):
            raise InputError(f"functions must map names to functions, and {name!r} does not")
    return {OWN_PREFIX + name.removeprefix(OWN_PREFIX): function for name, function in given.items()}


def own_function(
    name: str, own: Mapping[str, Callable[..., Any]], as_test: bool
) -> Callable[..., Term | None]:
    if name not in own:
        meant = nearest(name, own)
        hint = "give it with `--functions MODULE`, or `kbstore.open(functions=...)`"
        raise MissingFunction(
            f"the function {name} is needed, and has not been given",
            hint=f"did you mean {meant}? If not, {hint}" if meant else hint,
        )
    function = own[name]

    def apply(*values: Term) -> Term | None:
        try:
            result = function(*values)
        except Exception as error:
            raise Unfit(f"it raised {type(error).__name__}: {error}") from error
        if result is None:
            return None
        # NumPy has a bool of its own.
        if (type(result).__name__ in ("bool", "bool_")) != as_test:
            raise Unfit(
                "a condition by itself must give True or False, so compare what it gives"
                if as_test
                else "it gave True or False, so write it as a condition by itself"
            )
        try:
            return (
                bool(result)
                if as_test
                else from_python(tuple(result) if isinstance(result, list) else result)
            )
        except Error as error:
            raise Unfit(error.cause) from None

    return apply

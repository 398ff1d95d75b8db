"""Working out expressions and comparisons, by the table of functions."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import product
from math import isfinite, prod
from typing import Any, TypeAlias

from .._errors import LimitError, RuleError
from .core import Comparison, Equation, Predicate
from .functions import COMPARISONS, OPERATORS, OWN_PREFIX, function_named
from .order import rank
from .sentences import Call, Expression, gives_many
from .signatures import NUMBER, TEXT, Unfit
from .terms import Bindings, Term, Var, brief, check_size, fill, number, word

OwnFunctions: TypeAlias = Mapping[str, Callable[..., Any]]
Caller: TypeAlias = Callable[[Sequence[Term]], Any]

_MOST_COMBINATIONS = 1_000_000


def compare(comparison: str, left: Term, right: Term) -> bool:
    holds, _, orders = COMPARISONS[comparison]
    return holds(rank(left), rank(right)) if orders else holds(left, right)


class Calculator:
    """The functions of one open store. Errors name the values, and not the rule."""

    def __init__(self, own: OwnFunctions) -> None:
        self._own = own
        self._callers: dict[tuple[str, bool], Caller] = {}

    def caller(self, name: str, as_test: bool = False) -> Caller:
        """From a function's arguments to its result, which is None if it has no value."""
        found = self._callers.get((name, as_test))
        if found is None:
            found = self._callers[name, as_test] = _caller(name, self._own, as_test)
        return found

    def value(self, expression: Expression, bindings: Bindings) -> Term | None:
        """Of an expression that does not give many, and whose variables all have values."""
        if isinstance(expression, Var):
            return bindings[expression.name]
        if isinstance(expression, Call):
            arguments = []
            for each in expression.arguments:
                if (argument := self.value(each, bindings)) is None:
                    return None
                arguments.append(argument)
            result: Term | None = self.caller(expression.function)(arguments)
            return result
        if isinstance(expression, tuple):
            group = fill(expression, bindings)
            check_size(group)
            return group
        return expression

    def values(self, expression: Expression, bindings: Bindings, as_test: bool = False) -> Collection[Any]:
        """All the distinct values of any expression."""
        if not (isinstance(expression, Call) and (as_test or gives_many(expression))):
            value = self.value(expression, bindings)
            return () if value is None else (value,)
        arguments = []
        for each in expression.arguments:
            arguments.append(self.values(each, bindings))
            if not arguments[-1]:
                return ()
        _check_combinations(arguments)
        results = list(map(self.caller(expression.function, as_test), product(*arguments)))
        if not function_named(expression.function).many:
            return dict.fromkeys([each for each in results if each is not None])
        if len(results) == 1:
            return results[0]  # type: ignore[no-any-return]
        _check_count(sum(map(_size, results)))
        return {value: None for each in results for value in each}

    def holds(self, test: Comparison | Equation, bindings: Bindings) -> bool:
        """Whether it is true of some values of its sides."""
        if isinstance(test, Predicate):
            return any(self.values(test.left, bindings, True)) != test.negated
        lefts = self.values(test.left, bindings)
        rights = self.values(test.right, bindings) if lefts else ()
        if isinstance(test, Equation):
            few, many = sorted((lefts, rights), key=_size)
            _check_combinations([few])
            return any(contains(many, each) for each in few)
        _check_combinations([lefts, rights])
        return any(compare(test.operator, left, right) for left in lefts for right in rights)


def contains(values: Collection[Term], value: Term) -> bool:
    # A range would look for anything but a whole number by trying each of its own.
    return (type(value) is int or not isinstance(values, range)) and value in values


def _size(values: Collection[Term]) -> int:
    # A range may be too long for `len`.
    return (
        max(-((values.start - values.stop) // values.step), 0) if isinstance(values, range) else len(values)
    )


def _check_combinations(choices: Sequence[Collection[Term]]) -> None:
    _check_count(prod(map(_size, choices)))


def _check_count(values: int) -> None:
    if values > _MOST_COMBINATIONS:
        raise LimitError(
            f"an expression has more than the limit of {_MOST_COMBINATIONS:,} values",
            hint="give list.range a condition of its own, as in `?i = list.range(0, ?n)`",
        )


def _caller(name: str, own: OwnFunctions, as_test: bool) -> Caller:
    function = function_named(name)
    apply, takes, last = function.apply, function.takes, len(function.takes) - 1
    gives = None if function.many else function.gives
    if name.startswith(OWN_PREFIX):
        from .own_functions import own_function

        apply = own_function(name, own, as_test)

    def call(values: Sequence[Term]) -> Any:
        for position, value in enumerate(values):
            expected = takes[position if position < last else last]
            if type(value) not in expected.classes:
                raise _failure(name, values, expected.complaint.format(brief(value)))
        try:
            result = apply(*values)
        except ZeroDivisionError:
            raise _failure(name, values, "division by zero") from None
        except OverflowError:
            raise _failure(name, values, "the result is too large") from None
        except Unfit as unfit:
            raise _failure(name, values, str(unfit)) from unfit.__cause__
        if gives is NUMBER and result is not None:
            if type(result) is float and not isfinite(result):
                raise _failure(name, values, "the result is too large")
            return number(result)
        return word(result) if gives is TEXT and result is not None else result

    return call


def _failure(name: str, values: Sequence[Term], why: str) -> RuleError:
    shown = list(map(brief, values))
    text = f" {name} ".join(shown) if name in OPERATORS and len(shown) == 2 else f"{name}({', '.join(shown)})"
    return RuleError(f"cannot work out {text}: {why}")

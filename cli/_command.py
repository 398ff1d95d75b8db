"""What all commands share: how their arguments are read, and the options that several of them have."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Callable
from itertools import takewhile
from typing import Any

import click

import kbstore

from ._terminal import note

PATH = click.Path(readable=False)  # the library says what is wrong with a file, and what to do

_OPTION_SHAPE = r"-[A-Za-z]+|--|--[A-Za-z][\w-]*(=.*)?"


class Command(click.Command):
    allow_extra_args = True  # refused in parse_args, with a better hint than click's

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if ctx.resilient_parsing:
            return super().parse_args(ctx, args)
        ordered = self._options_first(args)
        extra = super().parse_args(ctx, list(ordered))
        self._notice_repeats(ctx, ordered)
        if extra:
            hint = f"put an argument that has spaces in 'quotes'; `kb {self.name} --help` has an example"
            raise kbstore.InputError(f"too many arguments: {' '.join(extra)}", hint=hint)
        return extra

    def options(self) -> dict[str, bool]:
        """Each option's name, and whether a value follows it."""
        options = [each for each in self.params if isinstance(each, click.Option)]
        return {name: not option.is_flag for option in options for name in option.opts}

    def _notice_repeats(self, ctx: click.Context, args: list[str]) -> None:
        """Those of the store, such as `--db`, are left out: an alias may well be overridden."""
        given = [arg.partition("=")[0] for arg in takewhile("--".__ne__, args)]
        for option in self.params:
            is_single = isinstance(option, click.Option) and not (option.multiple or option.is_flag)
            if is_single and option.expose_value and sum(map(given.count, option.opts)) > 1:
                text = f"{option.opts[0]} is given more than once, and only the last counts"
                if ctx.obj.strict:
                    raise kbstore.InputError(text, hint="with `--strict`, every notice is an error")
                note(f"notice: {text}")

    def _options_first(self, args: list[str]) -> list[str]:
        """Move the arguments behind `--`, so that `-5 is negative` is not taken for an option."""
        takes_value = self.options()
        options: list[str] = []
        arguments: list[str] = []
        rest = iter(args)
        for arg in rest:
            if arg == "--":
                arguments += rest
            elif takes_value.get(arg):
                value = next(rest, None)
                if value is None:
                    return [arg]
                options += [arg, value]
            elif arg in takes_value or (arg[:1] == "-" and re.fullmatch(_OPTION_SHAPE, arg, re.DOTALL)):
                options.append(arg)
            else:
                arguments.append(arg)
        return [*options, "--", *arguments]


def command(function: Callable[..., bool | None]) -> Command:
    """Make a command of a function that takes a `StoreOptions` first."""
    name = function.__name__.replace("_", "-")
    made = click.command(name, cls=Command)(click.pass_obj(function))
    store_options(made)
    return made


def checked_text(value: str) -> str:
    """Text from the command line or the keyboard. Where the locale could not read it, it may be UTF-8."""
    try:
        value.encode()
    except UnicodeEncodeError:
        return _decode(os.fsencode(value), "this text", "use a UTF-8 locale, or `kb load` a file")
    return value


def sentence_text(value: str) -> str:
    """A sentence or a query, from stdin if it is `-`."""
    if value != "-":
        return checked_text(value)
    return _decode(sys.stdin.buffer.read(), "stdin", "`kb load -` reads other encodings")


def _decode(data: bytes, what: str, hint: str) -> str:
    try:
        return data.decode().removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        near = data[max(0, error.start - 20) : error.end + 20].decode(errors="backslashreplace")
        raise kbstore.InputError(f"{what} is not valid UTF-8, near `{near}`", hint=hint) from None


def _set_on_store(context: click.Context, option: click.Parameter, value: object) -> None:
    if value == "":
        raise click.BadParameter("it is empty.")
    if value is not None and value is not False:
        setattr(context.obj, str(option.name), value)


def _store_option(name: str, **settings: Any) -> Callable[[Any], Any]:
    return click.option(name, callback=_set_on_store, expose_value=False, **settings)


def store_options(target: Any) -> Any:
    """Those of every command. They may stand on either side of the verb."""
    help = "A module whose dict FUNCTIONS has the functions that rules call under `py.`."
    _store_option("--functions", metavar="MODULE", help=help)(target)
    _store_option("--strict", is_flag=True, default=None, help="Make every notice an error.")(target)
    return _store_option("--db", type=PATH, help="The store.  [default: $KB_DB, else kb.db]")(target)


memory_option = _store_option(
    "--memory", metavar="SIZE", help="Spill to disk to stay within this much memory, such as 512M or 4G."
)
max_steps_option = _store_option(
    "--max-steps",
    type=click.IntRange(min=1),
    metavar="N",
    help="Move the bound on rules and searches that may never end.",
)

"""The table of commands, and the one place where outcomes and errors become exit statuses."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

import click

import kbstore

from ._command import Command, store_options
from ._store import StoreOptions
from ._terminal import complain, note, show

DONE, NO_ANSWER, FAILED = 0, 1, 2

# Each command with its module, in the order of `kb --help`.
COMMANDS = {
    "tell": "_change",
    "retract": "_change",
    "load": "_change",
    "ask": "_ask",
    "why": "_explain",
    "why-not": "_explain",
    "consult": "_consult",
    "shell": "_shell",
    "rules": "_contents",
    "lint": "_contents",
    "describe": "_contents",
    "stats": "_contents",
    "export": "_contents",
    "feed": "_feed",
    "prefix": "_rdf",
    "rules-for": "_rdf",
    "init": "_admin",
    "index": "_admin",
    "check": "_admin",
    "backup": "_admin",
    "compact": "_admin",
    "migrate": "_admin",
}


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return find_command(cmd_name) if cmd_name in COMMANDS else None

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] == "help" and not ctx.resilient_parsing:
            if not args[1:]:
                show(ctx.get_help())
                ctx.exit()
            args = [args[1], "--help"]
        if args[0] not in COMMANDS and not ctx.resilient_parsing:
            raise unknown_command(args[0], "`kb --help` lists the commands")
        return super().resolve_command(ctx, args)

    def main(self, args: Sequence[str] | None = None, *_: Any, **__: Any) -> NoReturn:
        store = StoreOptions(os.environ.get("KB_DB") or "kb.db")
        if os.environ.get("_KB_COMPLETE"):
            super().main(args, "kb", obj=store)
        try:
            status = run(args or (), store)
        except (KeyboardInterrupt, SystemExit) as signalled:
            complain(str(signalled) or "interrupted")
            status = FAILED
        sys.exit(status)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(kbstore.__version__, message="kb %(version)s")
@store_options
def kb() -> None:
    """Tell a store facts and rules, and it keeps all that follows from them.

    The exit status is 0 for done or some answer, 1 for no answer or no match, and 2 for any error.

    \b
    Example:
      kb tell '?x isa ?y, ?y is ?z -> ?x isa ?z' 'human is animal' 'susan isa human'
      kb ask '?who isa animal'
      kb why 'susan isa animal'
    """


def find_command(name: str) -> Command:
    command: Command = getattr(import_module(f".{COMMANDS[name]}", __package__), name.replace("-", "_"))
    return command


def unknown_command(name: str, otherwise: str) -> kbstore.Error:
    from difflib import get_close_matches

    near = get_close_matches(name, COMMANDS, n=1)
    hint = f"did you mean `{near[0]}`? If not, {otherwise}" if near else otherwise
    return kbstore.InputError(f"there is no command `{name}`", hint=hint)


def run(args: Sequence[str], store: StoreOptions) -> int:
    """Run one command line. A command returns False if it has no answer or nothing matched."""
    status = DONE
    try:
        with kb.make_context("kb", list(args), obj=store) as context:
            status = NO_ANSWER if kb.invoke(context) is False else DONE
        sys.stdout.flush()
    except (BrokenPipeError, click.exceptions.Exit):
        pass
    except click.exceptions.NoArgsIsHelpError as bare:
        note(bare.format_message())
        return FAILED
    except Exception as error:
        complain(_describe(error))
        return FAILED
    return status


def _describe(error: BaseException) -> str:
    match error:
        case kbstore.Error():
            return str(error)
        case click.UsageError(ctx=click.Context(command_path=command)):
            return f"{error.format_message()}\nhint: `{command} --help` has the options and an example"
        case click.ClickException():
            return error.format_message()
        case MemoryError():
            return "out of memory\nhint: give a smaller --memory, or raise this process's limit"
        case OSError(strerror=str(cause)):
            return f"{error.filename}: {cause}" if error.filename else f"cannot read or write: {cause}"
    if sys.flags.dev_mode:
        raise error
    return (
        f"a fault in kbstore itself: {type(error).__name__}: {error}\n"
        "hint: run `kb check`; with PYTHONDEVMODE=1 the command shows the details for a bug report"
    )

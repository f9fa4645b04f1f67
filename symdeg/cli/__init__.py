"""The command line: argument parsing and printing."""

import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import symdeg
from symdeg.cli import ending

# Each command's module and summary. Only the command that is asked for is imported, so that --help is quick.
COMMANDS = {
    "analyze": ("analyze", "Fit degradation readings, and give the B10 life."),
    "predict": ("predict", "Give the remaining useful life of each unit in service."),
    "derive": ("derive", "Derive a model's formulas."),
    "verify": ("verify", "Check numbers or a typed formula against a reference."),
    "maintain": ("maintain", "Find when to inspect and when to replace."),
    "plan": ("decide", "Plan a degradation test within a budget."),
    "burn-in": ("decide", "Find the cheapest way to screen weak units out of a batch."),
}
_STYLE: dict[str, Any] = {"pretty_exceptions_enable": False, "rich_markup_mode": None}


class _Commands(TyperGroup):
    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, _, rest = super().resolve_command(ctx, args)
        if name not in COMMANDS:
            return name, None, rest
        with ending.starting():
            import_module("symdeg.core")
            module = import_module(f"symdeg.cli.{COMMANDS[name][0]}")
        alone = typer.Typer(add_completion=False, **_STYLE)
        alone.command(name)(getattr(module, name.replace("-", "_")))
        return name, typer.main.get_command(alone), rest


app = typer.Typer(cls=_Commands, help=symdeg.__doc__, no_args_is_help=True, **_STYLE)
for _name, (_, _summary) in COMMANDS.items():
    app.command(_name, short_help=_summary)(lambda: None)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"symdeg {symdeg.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 0, with 1 if a claim doesn't hold, and with 2 for a refusal. `ending` has the rarer statuses."""
    ending.ARGUMENTS[:] = sys.argv[1:] if arguments is None else arguments
    sys.exit(ending.run(lambda: app(list(ending.ARGUMENTS), prog_name="symdeg")))

"""The commands."""

from pathlib import Path
from typing import Annotated

import typer

from gridflex._version import __version__
from gridflex.cli.console import reporting, say
from gridflex.cli.options import (
    DebugOption,
    OutputOption,
    ReplayOption,
    ReplayScope,
    SetOption,
    SolverName,
    SolverOption,
    StudyArgument,
    parse_changes,
)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def main() -> None:
    app(prog_name="gridflex")


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"gridflex {__version__}")
        raise typer.Exit


@app.callback(epilog="Exit status: 0 done, 2 bad input, 3 no solution. Start with: gridflex run grid37 -o out")
def _root(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
    debug: DebugOption = False,
) -> None:
    """Plan the flexibility that a distribution grid needs."""
    context.default_map = {str(context.invoked_subcommand): {"debug": debug}}


@app.command(epilog="Example: gridflex run grid37 -o out")
def run(
    study: StudyArgument,
    output: OutputOption,
    changes: SetOption = None,
    solver: SolverOption = SolverName.casadi,
    replay: ReplayOption = ReplayScope.costliest,
    debug: DebugOption = False,
) -> None:
    """Run every stage that the study has a section for."""
    with reporting(debug):
        from gridflex.cli.stages import Run

        stages = Run(study, parse_changes(changes), output)
        stages.check()
        if "procurement" in stages.sections:
            stages.procure(solver.value, replay.value)
        else:
            say("Notice: the study has no [procurement] section, so it is only checked.", aside=True)
        stages.finish()


@app.command(epilog="Example: gridflex check pandapower:mv_oberrhein")
def check(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="A study, a bundled example or a bare network.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="Folder for the results.")
    ] = None,
    changes: SetOption = None,
    solver: Annotated[SolverName, typer.Option(hidden=True)] = SolverName.casadi,
    debug: DebugOption = False,
) -> None:
    """List input findings, and the violations if no flexibility is used."""
    with reporting(debug):
        from gridflex.cli.stages import Run

        stages = Run(study, parse_changes(changes), output)
        stages.check()
        stages.finish()


@app.command(epilog="Example: gridflex procure grid37 -o out --set procurement.uncertainty=all")
def procure(
    study: StudyArgument,
    output: OutputOption,
    changes: SetOption = None,
    solver: SolverOption = SolverName.casadi,
    replay: ReplayOption = ReplayScope.costliest,
    debug: DebugOption = False,
) -> None:
    """Find the cheapest contracts and device schedule for the day ahead."""
    with reporting(debug):
        from gridflex.cli.stages import Run

        stages = Run(study, parse_changes(changes), output)
        stages.check()
        stages.procure(solver.value, replay.value)
        stages.finish()


@app.command(epilog="Example: gridflex init my-study --example grid37")
def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="Folder for the new study.")],
    example: Annotated[str, typer.Option(metavar="NAME", help="The bundled example to copy.")],
    debug: DebugOption = False,
) -> None:
    """Write a study to edit. No file is overwritten."""
    with reporting(debug):
        from gridflex.study.examples import copy_example

        say(f"Wrote {', '.join(copy_example(example, directory))} to {directory}")

"""The commands and their arguments. Each imports its work when called, so that none waits for what another needs."""

from enum import StrEnum, auto
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer

from pp_derplan.cli.console import plain_messages
from pp_derplan.interrupts import loading

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 for success, 2 for bad input, 3 for a plan that sheds load, fails the AC check or "
    "fails in an outage.",
)

Study = Annotated[Path, typer.Argument(metavar="STUDY", help="A TOML study file.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for the results. By default a new one here.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results that are in that folder.")]
BuiltPlan = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A plan.json that is built first, or a pathway.json with --year.")
]
Year = Annotated[int | None, typer.Option("--year", metavar="YEAR", help="Take this year's stage of [pathway].")]
Future = Annotated[str | None, typer.Option(metavar="NAME", help="Which future, if they have split by that year.")]
SkipAlternatives = Annotated[
    bool, typer.Option("--skip-alternatives", help="Do not work out what the other remedies would cost.")
]
Control = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="What batteries and flexible loads know: foresight, forecast or self_consumption."
    ),
]


class _Job(StrEnum):
    SITE = auto()
    COMMUNITY = auto()
    NETWORK_PLAN = "network-plan"
    HOSTING = auto()
    IEEE33 = auto()
    FACTORY = auto()
    VILLAGE = auto()
    OPERATOR = auto()


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"pp-derplan {metadata.version('pp_derplan')} (pandapower {metadata.version('pandapower')})")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Plan which PV, batteries, cables and transformers to build in a pandapower net."""


@app.command()
def demo(out: Out = None, overwrite: Overwrite = False, skip_alternatives: SkipAlternatives = False) -> None:
    """Plan the IEEE 33-bus feeder, and check a year in AC."""
    with loading():
        from pp_derplan.cli.run import run_demo

    with plain_messages():
        raise typer.Exit(run_demo(out, overwrite, with_alternatives=not skip_alternatives))


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write to.")],
    job: Annotated[_Job, typer.Option(metavar="NAME", help="Which study to start from.")] = _Job.IEEE33,
) -> None:
    """Write a commented study.toml and its data, to edit.

    \b
    The jobs are:
      site          PV and a battery behind one meter (or factory)
      community     Rooftop PV and a shared battery (or village)
      network-plan  Cables, switching and batteries by year (or operator)
      hosting       The most PV or load that each bus takes
      ieee33        PV and batteries on the IEEE 33-bus feeder
    """
    with loading():
        from pp_derplan.cli.starter import write_starter

    with plain_messages():
        write_starter(folder, job)


@app.command()
def check(study: Study) -> None:
    """Read a study and say what was understood; solve nothing."""
    with loading():
        from pp_derplan.cli.check import check_study

    with plain_messages():
        check_study(study)


@app.command()
def run(
    study: Study,
    out: Out = None,
    overwrite: Overwrite = False,
    skip_history: Annotated[
        bool, typer.Option("--skip-history", help="Check only the plan's own cases in AC, not the whole history.")
    ] = False,
    skip_alternatives: SkipAlternatives = False,
    skip_cases: Annotated[bool, typer.Option("--skip-cases", help="Do not write the critical cases as nets.")] = False,
    control: Control = None,
) -> None:
    """Plan a study; write the plan, net, report and workbook.

    Ctrl-C stops the search and writes the best plan so far.
    """
    with loading():
        from pp_derplan.cli.run import run_study

    with plain_messages():
        stages = {"with_history": not skip_history, "with_alternatives": not skip_alternatives}
        raise typer.Exit(run_study(study, out, overwrite, control=control, with_cases=not skip_cases, **stages))


@app.command()
def batch(
    studies: Annotated[list[Path], typer.Argument(metavar="STUDY...", help="Study files, with or without [vary].")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The batch's folder. It is brought up to date.")],
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local processes. By default one a core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Plan on this Dask cluster.")] = None,
) -> None:
    """Plan many studies or variants; write a summary table.

    Run again, it skips the cases whose inputs are unchanged.
    """
    with loading():
        from pp_derplan.cli.batch import run_batch

    with plain_messages():
        raise typer.Exit(run_batch(studies, out, workers, scheduler))


@app.command()
def hosting(
    study: Study,
    out: Out = None,
    overwrite: Overwrite = False,
    kind: Annotated[str, typer.Option(metavar="pv|load", help="What is to be connected.")] = "pv",
    bus: Annotated[list[int] | None, typer.Option(metavar="INDEX", help="Only this bus. It may be repeated.")] = None,
    power_factor: Annotated[
        float, typer.Option(metavar="COS", help="The plant absorbs reactive power; if negative, it supplies it.")
    ] = 1,
    q_curve: Annotated[
        str | None, typer.Option(metavar="CURVE", help="The PV follows this curve: a name, or its points as JSON.")
    ] = None,
    max_curtailment_percent: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Also size a flexible plant that may lose this much energy.")
    ] = None,
    n_minus_1: Annotated[
        bool, typer.Option("--n-minus-1", help="The load must also be served in any single outage.")
    ] = False,
    plan: BuiltPlan = None,
    year: Year = None,
    future: Future = None,
) -> None:
    """Find the most PV or load that each bus takes; write a table and a map.

    The study needs no candidates.
    """
    with loading():
        from pp_derplan.cli.chosen_stage import ChosenStage
        from pp_derplan.cli.hosting import run_hosting

    with plain_messages():
        run_hosting(
            study,
            out,
            overwrite,
            ChosenStage(plan, year, future),
            buses=bus or None,
            kind=kind,
            power_factor=power_factor,
            q_curve=q_curve,
            max_curtailment_percent=max_curtailment_percent,
            n_minus_1=n_minus_1,
        )


@app.command()
def sensitivity(
    study: Study,
    out: Out = None,
    overwrite: Overwrite = False,
    plan: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A plan.json, or a pathway.json with --year. Else it plans first."),
    ] = None,
    year: Year = None,
    future: Future = None,
    control: Control = None,
) -> None:
    """Move prices, load, yield and costs; write the net present values and a chart."""
    with loading():
        from pp_derplan.cli.chosen_stage import ChosenStage
        from pp_derplan.cli.sensitivity import run_sensitivity

    with plain_messages():
        run_sensitivity(study, out, overwrite, ChosenStage(plan, year, future), control)


@app.command()
def outages(
    study: Study,
    out: Out = None,
    overwrite: Overwrite = False,
    plan: BuiltPlan = None,
    year: Year = None,
    future: Future = None,
) -> None:
    """Try every single outage; write a table and a map.

    The study needs no candidates.
    """
    with loading():
        from pp_derplan.cli.chosen_stage import ChosenStage
        from pp_derplan.cli.outages import run_outages

    with plain_messages():
        raise typer.Exit(run_outages(study, out, overwrite, ChosenStage(plan, year, future)))


def main() -> None:
    app(prog_name="pp-derplan")

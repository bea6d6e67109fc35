"""The commands. Each imports what it needs when it runs, so that ``--help`` is quick."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from daylimb import options as option
from daylimb.console import complain, say
from daylimb.core.errors import DaylimbError, UsageError, describe
from daylimb.tasks.interrupts import end_at_signals

app = typer.Typer(
    help="Derive thermospheric composition and the F2 region from far-ultraviolet limb scans.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"daylimb {version('daylimb')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command("submit", help="Queue orbits on a cluster, and return.")
@app.command("run", help="Process orbits, and wait. With no --broker, start workers for it.")
def _process(
    context: typer.Context,
    inputs: option.Inputs,
    output: option.OutputFolder,
    store: option.Store = None,
    broker: option.Broker = None,
    workers: option.Workers = None,
    chunk_size: option.ChunkSize = None,
    format: option.Format = None,
    allow_partial: option.AllowPartial = None,
    live: Annotated[bool, typer.Option("--live", help="Overtake other submitted orbits.")] = False,
    max_attempts: option.MaxAttempts = None,
    time_limit: option.TimeLimit = None,
    config: option.Config = None,
    f107: option.F107 = None,
    f107_average: option.F107Average = None,
    ap: option.Ap = None,
    qeuv: option.Qeuv = None,
    calibration: option.Calibration = None,
    f2_table: option.F2Table = None,
    fitted_radiance: option.FittedRadiance = None,
) -> None:
    from daylimb.settings import output_location, settings_of

    settings, folder = settings_of(context.params), output_location(output)

    from daylimb import processing

    command = processing.run if context.info_name == "run" else processing.submit
    raise typer.Exit(0 if command(inputs, folder, settings, live=live) else 1)


@app.command()
def worker(
    context: typer.Context,
    store: option.Store = None,
    broker: option.Broker = None,
    workers: option.Workers = None,
    max_attempts: option.MaxAttempts = None,
    time_limit: option.TimeLimit = None,
    log_format: option.LogFormat = None,
    health_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Touch this while warm and in reach of the broker."),
    ] = None,
    config: option.Config = None,
) -> None:
    """Work for a cluster until stopped."""
    from daylimb.serving import work
    from daylimb.settings import settings_of

    work(settings_of(context.params), health_file)


@app.command()
def serve(
    context: typer.Context,
    store: option.Store = None,
    broker: option.Broker = None,
    host: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Of the page. Default: 127.0.0.1.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", help="Of the page. Default: 8350.")
    ] = None,
    workers: option.Workers = None,
    max_attempts: option.MaxAttempts = None,
    time_limit: option.TimeLimit = None,
    log_format: option.LogFormat = None,
    config: option.Config = None,
) -> None:
    """Coordinate a cluster: send lost work again. With no --broker, start workers too."""
    from daylimb.serving import coordinate
    from daylimb.settings import settings_of

    coordinate(settings_of(context.params))


@app.command()
def status(
    context: typer.Context,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list.")] = False,
    store: option.Store = None,
    broker: option.UnusedBroker = None,
    config: option.Config = None,
) -> None:
    """Show each orbit's state, chunks done, attempts and last error."""
    from daylimb.settings import settings_of
    from daylimb.status import show_status

    show_status(settings_of(context.params).store_location, as_json=as_json)


@app.command()
def retry(
    context: typer.Context,
    orbits: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[ORBIT...]", help="Ids, their starts, or input names. Default: all."
        ),
    ] = None,
    store: option.Store = None,
    broker: option.Broker = None,
    workers: option.Workers = None,
    allow_partial: option.AllowPartial = None,
    max_attempts: option.MaxAttempts = None,
    time_limit: option.TimeLimit = None,
    config: option.Config = None,
) -> None:
    """Queue failed chunks again, and only those. With no --broker, do them here and wait."""
    from daylimb.settings import settings_of

    settings = settings_of(context.params)

    from daylimb.retrying import retry_failed

    raise typer.Exit(0 if retry_failed(orbits or [], settings) else 1)


@app.command()
def clean(
    context: typer.Context,
    forget: Annotated[
        bool, typer.Option("--forget", help="Also remove their records, and so their status.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
    store: option.Store = None,
    broker: option.UnusedBroker = None,
    config: option.Config = None,
) -> None:
    """Remove the working data of published orbits."""
    from daylimb.settings import settings_of
    from daylimb.tasks import clean as cleaning
    from daylimb.tasks.store import Store

    location = settings_of(context.params).store_location
    cleaned = cleaning.clean(Store(location), forget=forget, dry_run=dry_run)
    say(
        f"{location}: {'would remove' if dry_run else 'removed'} {cleaned.files} files"
        f" of {cleaned.cleared} published orbits; {cleaned.unpublished} unfinished are left alone"
    )


@app.command()
def simulate(
    output: option.OutputFile,
    instrument: Annotated[str, typer.Option(metavar="guvi|ssusi", help="The scanner.")] = "guvi",
    pixels: Annotated[int, typer.Option(min=1, help="Dayside scans.")] = 125,
    seed: Annotated[int, typer.Option(min=0, help="Draws the orbit, truth and noise.")] = 0,
) -> None:
    """Write an orbit file with noise and its truth: netCDF, or Zarr if it ends in .zarr."""
    from daylimb.settings import output_path
    from daylimb.tasks.simulated_orbit import simulate_orbit, write_orbit

    path = output_path(output)
    write_orbit(simulate_orbit(instrument, pixels, seed), path)
    say(f"{path}: {pixels} simulated {instrument.upper()} scans")


@app.command()
def calibrate(
    context: typer.Context,
    inputs: option.Inputs,
    output: option.OutputFile,
    config: option.Config = None,
    f107: option.F107 = None,
    f107_average: option.F107Average = None,
    ap: option.Ap = None,
    calibration: option.Calibration = None,
) -> None:
    """Estimate an instrument's channel gains and noise, for --calibration."""
    from daylimb.calibrating import write_calibration
    from daylimb.settings import output_path, settings_of

    whole = write_calibration(inputs, output_path(output), settings_of(context.params))
    raise typer.Exit(0 if whole else 1)


def main() -> None:
    """Run the command line. The status is 0 for success, 1 for a failure, 2 for wrong usage."""
    end_at_signals()
    try:
        app(prog_name="daylimb")
    except DaylimbError as error:
        complain(str(error))
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except OSError as error:
        complain(f"{error.filename}: {describe(error)}" if error.filename else describe(error))
        sys.exit(1)

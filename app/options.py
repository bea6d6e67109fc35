"""The command line's options. Each is None when it is not given, so that other sources count."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _option(*names: str, metavar: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(
        *names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False
    )


def _science(metavar: str, text: str, *names: str) -> Any:
    return _option(*names, metavar=metavar, text=text, panel="Derivation")


Inputs = Annotated[
    list[str], typer.Argument(metavar="INPUT...", help="Orbit files, folders or glob patterns.")
]
OutputFolder = Annotated[
    str, _option("--output", "-o", metavar="DIR|URL", text="Where products go.")
]
OutputFile = Annotated[str, _option("--output", "-o", metavar="FILE", text="The file to write.")]
Config = Annotated[
    Path | None, _option(metavar="FILE", text="Settings in TOML. Default: ./daylimb.toml.")
]
Store = Annotated[
    str | None,
    _option(
        metavar="DIR|URL",
        text="Working data: a folder, or s3://BUCKET/PREFIX. Default: in your state folder.",
    ),
]
Broker = Annotated[str | None, _option(metavar="URL", text="A cluster's Redis: redis://HOST:PORT.")]
Workers = Annotated[
    int | None,
    _option(
        "--workers", "--concurrency", metavar="N", text="Processes. Default: one a core, to 8."
    ),
]
ChunkSize = Annotated[int | None, _option(metavar="N", text="Pixels in a task. Default: 256.")]
Format = Annotated[str | None, _option(metavar="netcdf|zarr", text="Default: netcdf.")]
AllowPartial = Annotated[
    bool | None,
    typer.Option(help="Publish what was derived, even if chunks fail.", show_default=False),
]
MaxAttempts = Annotated[
    int | None, _option(metavar="N", text="Failures before a chunk is given up. Default: 5.")
]
TimeLimit = Annotated[
    float | None,
    _option(metavar="SECONDS", text="For one task. Default: 120, and 0.01 for each pixel."),
]
LogFormat = Annotated[str | None, _option(metavar="text|json", text="Default: text.")]
UnusedBroker = Annotated[
    str | None, _option("--broker", metavar="URL", text="Accepted, but only the store is used.")
]

F107 = Annotated[float | None, _science("SFU", "F10.7 of the previous day.", "--f107")]
F107Average = Annotated[float | None, _science("SFU", "81-day mean F10.7.", "--f107-average")]
Ap = Annotated[float | None, _science("INDEX", "Daily Ap.")]
Qeuv = Annotated[float | None, _science("FLUX", "Solar flux below 45 nm, in erg cm-2 s-1.")]
Calibration = Annotated[str | None, _science("FILE", "Use this calibration.")]
F2Table = Annotated[str | None, _science("FILE", "Use this F2 climatology.", "--f2-table")]
FittedRadiance = Annotated[
    bool | None,
    typer.Option(
        help="Add the fitted radiances.", rich_help_panel="Derivation", show_default=False
    ),
]

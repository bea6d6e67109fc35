"""Turn the files, folders and patterns on a command line into a list of orbits."""

import glob
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from daylimb.tasks.containers import unpacked_head
from daylimb.tasks.paths import is_zarr
from daylimb.tasks.table_columns import names_limb_columns, table_header
from daylimb.tasks.text_files import decoded

_ORBIT_SUFFIXES = {".sav", ".nc", ".nc4"}
_TABLE_SUFFIXES = {".csv", ".tsv"}
_PRODUCT_NAME = re.compile(r"_daylimb_[0-9a-f]+\.(nc|zarr|csv)(\.gz)?$")


def find_inputs(arguments: Iterable[str]) -> list[Path]:
    """Return each input once, in order. One that matches nothing is kept, to be reported."""
    found: dict[Path, Path] = {}
    for argument in arguments:
        path = Path(argument)
        # A name that exists is never a pattern, whatever brackets it has.
        matches = [] if _exists(path) else sorted(glob.glob(argument, recursive=True))  # noqa: PTH207
        for match in map(Path, matches or [argument]):
            for orbit in list(_orbits_in(match)) or [match]:
                found.setdefault(orbit.absolute(), orbit)
    return list(found.values())


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return True


def _orbits_in(folder: Path) -> Iterator[Path]:
    """Yield the orbits in and below a folder, without hidden files and daylimb's own products."""
    try:
        members = [] if is_zarr(folder) else sorted(folder.iterdir())
    except OSError:
        # No folder, or an unreadable one: reading it as an orbit will tell the user which.
        yield folder
        return
    for member in members:
        if member.name.startswith(".") or _PRODUCT_NAME.search(member.name):
            continue
        if member.suffix.lower() in {*_ORBIT_SUFFIXES, ".zarr"} or _is_other_orbit_file(member):
            yield member
        elif member.is_dir() and not member.is_symlink():
            yield from _orbits_in(member)


def _is_other_orbit_file(path: Path) -> bool:
    """Tell whether a file is a gzipped orbit by its name, or a table of scans by its header.

    Folders hold all kinds of tables, and those of other things are no failed inputs.
    """
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    try:
        if suffix not in _ORBIT_SUFFIXES | _TABLE_SUFFIXES or not path.is_file():
            return False
        if suffix in _ORBIT_SUFFIXES:
            return True
        header = table_header(decoded(unpacked_head(path)), {})
    except (OSError, zlib.error):
        return False
    return header is not None and names_limb_columns(header)

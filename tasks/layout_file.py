"""Read the orbit layout from netCDF or Zarr, in whichever conventions its writer followed."""

import math
from typing import Any

import xarray as xr
import zarr

from daylimb.core.errors import InputError
from daylimb.core.scans import (
    HIGHEST_TANGENT,
    LARGEST_RADIANCE,
    LOWEST_TANGENT,
    NIGHT_ZENITH_ANGLE,
    VALID_RANGE,
)
from daylimb.tasks import apl, fills, limits
from daylimb.tasks.containers import Container, Kind, loaded
from daylimb.tasks.names import attribute, shortened, text_of
from daylimb.tasks.orbit_layout import LAYOUT, normalise, require_names
from daylimb.tasks.reading import Reading
from daylimb.tasks.units import factor_of

# What the derivation would take for a measurement.
_BELIEVED = VALID_RANGE | {
    "radiance": (-LARGEST_RADIANCE, LARGEST_RADIANCE),
    "radiance_variance": (math.ulp(0), LARGEST_RADIANCE**2),
    "tangent_altitude": (LOWEST_TANGENT, HIGHEST_TANGENT),
    "tangent_altitude_variance": (math.ulp(0), HIGHEST_TANGENT**2),
    "magnetic_latitude": VALID_RANGE["latitude"],
    "magnetic_longitude": VALID_RANGE["longitude"],
    "magnetic_local_time": (-24, 24),
}


def read_layout(dataset: xr.Dataset, container: Container, reading: Reading) -> xr.Dataset:
    """Return the normalised orbit of a dataset as it is stored."""
    require_names(dataset)
    pixels, levels = dataset.sizes.get("pixel", 1), dataset.sizes.get("level", 1)
    limits.require_shape(pixels, levels)
    stored = loaded(dataset, {*LAYOUT, "time", "channel"}, container)
    _adopt_units(stored, reading)
    decoded = xr.decode_cf(stored, decode_times=False, decode_timedelta=False)
    orbit = normalise(decoded)
    if missing := _missing(stored):
        masked = normalise(decoded.assign({n: decoded[n].where(~m) for n, m in missing.items()}))
        # A product's id covers the orbit's arrays, so fills that do no harm stay as they are.
        if _takes_fills_for_data(orbit, masked):
            orbit = masked
    if container.kind is Kind.ZARR:
        _require_chunks(orbit, zarr.open_group(container.path, mode="r"))
    return orbit


def _adopt_units(stored: xr.Dataset, reading: Reading) -> None:
    """Take ``UNITS``, ``Units`` or ``unit`` for ``units``, where that is absent."""
    for name, variable in stored.variables.items():
        other = attribute(variable.attrs, "units", "unit")
        if "units" in variable.attrs or other is None or not (stated := text_of(other)):
            continue
        factors = LAYOUT[str(name)].factors if name in LAYOUT else None
        if factors is None or factor_of(stated, factors, squared=str(name).endswith("_variance")):
            variable.attrs["units"] = stated
        else:
            reading.warnings.append(
                f"{name} has no 'units', and another attribute gives the unknown unit "
                f"'{shortened(stated)}'; it is read as if it gave none"
            )


def _missing(stored: xr.Dataset) -> dict[str, xr.Variable]:
    """Return where each variable that has fills has them."""
    masks = {}
    for name, variable in stored.variables.items():
        if name == "channel" or variable.dtype.kind not in "iuf":
            continue
        values = variable.to_numpy()
        mask = fills.declared(values, variable.attrs, noisy=name == "radiance")
        if name != "time":
            mask |= fills.undeclared(values, variable.attrs)
        if name == "radiance":
            no_data = apl.no_data(stored)
            no_data = no_data[no_data != 0]  # zero may be measured; an empty bin has no variance
            spread = stored.variables["radiance_variance"].set_dims(variable.sizes)
            mask |= fills.equal_to(values, no_data) | fills.in_pairs(values, spread.to_numpy())
        if mask.any():
            masks[str(name)] = xr.Variable(variable.dims, mask)
    return masks


def _takes_fills_for_data(orbit: xr.Dataset, masked: xr.Dataset) -> bool:
    believed = {
        name: (orbit[name] >= lowest) & (orbit[name] <= highest)
        for name, (lowest, highest) in _BELIEVED.items()
        if name in orbit
    }
    fitted = believed["radiance"] & believed["radiance_variance"] & believed["tangent_altitude"]
    believed |= {n: believed[n] & fitted for n in believed if "level" in orbit[n].dims}
    believed["time"] = orbit["time"].notnull()
    return any((masked[name].isnull() & where).any() for name, where in believed.items())


def _require_chunks(orbit: xr.Dataset, group: Any) -> None:
    # A chunk that a cut copy lacks reads as the fill value, like one that was blank and so never
    # written. Only radiances that are blank with their variances, at night, are taken as that.
    needed = [n for n in map(str, orbit.data_vars) if not n.startswith(("magnetic_", "true_"))]
    gaps = [name for name in needed if _lacks_chunks(group[name])]
    if gaps and not (gaps == ["radiance", "radiance_variance"] and _blank_only_at_night(orbit)):
        raise InputError(
            f"the Zarr store is truncated: {gaps[0]} lacks chunks "
            "(if they are blank on purpose, write it with write_empty_chunks=True)"
        )


def _lacks_chunks(array: Any) -> bool:
    # A lone zero, such as the first time since itself, is a whole blank chunk.
    return math.prod(array.chunks) > 1 and array.nchunks_initialized < array.nchunks


def _blank_only_at_night(orbit: xr.Dataset) -> bool:
    blank = orbit["radiance"].isnull().all(("channel", "level"))
    return not (blank & (orbit["solar_zenith_angle"] < NIGHT_ZENITH_ANGLE)).any()

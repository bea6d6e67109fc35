"""Check an input, write its pixels to the store in chunks, and say what is left to do."""

import hashlib
import os
import time
from pathlib import Path

from daylimb.core.errors import DaylimbError, InputError
from daylimb.core.outputs import ALGORITHM_VERSION, empty_outputs
from daylimb.core.scans import Scans
from daylimb.tasks.chunks import PackedArray, describe_columns, digest_of, pack
from daylimb.tasks.folder import explained
from daylimb.tasks.input_names import stem_of
from daylimb.tasks.manifest import Manifest, OtherVersionError, Request, Source
from daylimb.tasks.order import Dispatched, Order
from daylimb.tasks.outlets import outlet_of
from daylimb.tasks.paths import plain_name, printable
from daylimb.tasks.product import product_columns
from daylimb.tasks.publish import SUFFIXES, inspect_product
from daylimb.tasks.recipe import Prepared, Recipe, prepare
from daylimb.tasks.retry import reopen
from daylimb.tasks.storage import OutageError, StoreError
from daylimb.tasks.store import REDUCE, Job, Store

_LONGEST_STEM = 180  # bytes; with the id and the staging suffix it fits a 255-byte name
# Pixels: a smaller chunk is mostly overhead, and a larger one would keep a live orbit waiting.
_SMALLEST_CHUNK, _LARGEST_CHUNK = 256, 1024
_CHUNKS_WANTED = 32


class Dispatcher:
    """Puts inputs in a store, as one order says."""

    def __init__(self, order: Order) -> None:
        self._order, self._store = order, Store(order.store)
        self._recipe = Recipe.load(**order.settings)

    def __call__(self, path: Path, arrived: float | None = None) -> Dispatched:
        """Store one input. Doing so again resumes it, retries it, or does nothing."""
        request = self._order.request.model_copy(update={"arrived": arrived or time.time()})
        orbit = self._recipe.open(path)
        try:
            prepared = prepare(orbit, self._recipe)
            stored = self._dispatch(path, prepared, request)
            return stored._replace(warnings=tuple(prepared.warnings))
        except DaylimbError as error:
            kind = OutageError if isinstance(error, OutageError) else InputError
            raise kind(f"{printable(path)}: {error}") from error

    def _dispatch(self, path: Path, prepared: Prepared, request: Request) -> Dispatched:
        manifest = self._new_manifest(path, prepared)
        where = hashlib.sha256(os.fsencode(manifest.product)).hexdigest()[:6]
        job = self._store.job(f"{prepared.attributes['product_id']}-{where}")

        outlet, steps = outlet_of(manifest.product), []
        if not outlet.exists():
            try:
                manifest = self._store_orbit(job, manifest, prepared.scans, request)
                steps = reopen(job, manifest)
            except StoreError:
                if not outlet.exists():
                    raise
        # Asked last, for another run may publish the orbit and clear its chunks at any moment.
        if (receipt := inspect_product(manifest, manifest.product)) is None:
            return Dispatched(job, manifest, steps)
        if not _earlier_manifest(job):
            job.write_manifest(manifest, replace=True)
        elif not job.receipt() and (steps := reopen(job, job.manifest())) == [REDUCE]:
            return Dispatched(job, manifest, steps)  # its reducer died just after publishing
        if not job.receipt():
            job.mark_published(receipt)
        job.unlist()
        return Dispatched(job, manifest, [])

    def _store_orbit(self, job: Job, new: Manifest, scans: Scans, request: Request) -> Manifest:
        """Write the chunks and then the manifest, and return the manifest that holds."""
        manifest, earlier = new, _earlier_manifest(job)
        if earlier and PackedArray.inputs(job, earlier).exists():
            manifest = earlier  # keep its chunk size, and so its finished chunks
        elif job.exists():
            job.unmark_published()
            job.forget()
        if (table := self._recipe.table_file) and (digest := self._recipe.table_sha256):
            with explained(f"read {table}"):
                job.storage.write(job.store.table_key(digest), table.read_bytes())
        _write_chunks(job, manifest, scans)
        job.write_request(request)
        job.unmark_published()
        # Listed before it exists, so that no crash leaves an orbit that the reconciler misses.
        job.list_as_unfinished()
        job.write_manifest(manifest, replace=False)
        return job.manifest()  # another dispatcher may have been first

    def _new_manifest(self, path: Path, prepared: Prepared) -> Manifest:
        scans, attributes = prepared.scans, prepared.attributes
        input_name = str(attributes["input_name"])
        stem = stem_of(input_name).lstrip(".")
        stem = plain_name(stem).encode()[:_LONGEST_STEM].decode(errors="ignore")
        name = f"{stem}_daylimb_{attributes['product_id']}{SUFFIXES[self._order.product_format]}"
        outputs = empty_outputs(0, scans.radiance.shape[-1], self._recipe.fitted_radiance)
        manifest = Manifest(
            algorithm_version=ALGORITHM_VERSION,
            input_name=input_name,
            product=f"{self._order.output.rstrip('/')}/{name}",
            product_format=self._order.product_format,
            pixels=scans.pixels,
            chunk_size=min(self._order.chunk_size or _chunk_size_for(scans.pixels), scans.pixels),
            input_columns=describe_columns(scans._asdict()),
            result_columns=describe_columns(product_columns(scans._asdict(), outputs)),
            input_digests=[],
            table_sha256=self._recipe.table_sha256,
            attributes=attributes,
            source=Source(path=str(path.absolute()), settings=self._order.settings),
        )
        manifest.input_digests = [
            digest_of(pack(chunk._asdict(), manifest.input_columns))
            for chunk in _split(scans, manifest)
        ]
        return manifest


def _chunk_size_for(pixels: int) -> int:
    return min(max(pixels // _CHUNKS_WANTED, _SMALLEST_CHUNK), _LARGEST_CHUNK)


def _earlier_manifest(job: Job) -> Manifest | None:
    try:
        return job.manifest()
    except OtherVersionError:
        raise
    except StoreError:
        return None


def _write_chunks(job: Job, manifest: Manifest, scans: Scans) -> None:
    """Write every input chunk, which also mends any that an earlier run left damaged."""
    inputs = PackedArray.inputs(job, manifest)
    inputs.create()
    PackedArray.results(job, manifest).create()
    job.storage.map(
        lambda item: inputs.write(item[0], item[1]._asdict()), enumerate(_split(scans, manifest))
    )


def _split(scans: Scans, manifest: Manifest) -> list[Scans]:
    size = manifest.chunk_size
    return [scans.select(slice(start, start + size)) for start in range(0, scans.pixels, size)]

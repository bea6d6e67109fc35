"""``daylimb retry``."""

from functools import partial
from pathlib import Path

from daylimb.console import complain, say
from daylimb.following import follow
from daylimb.settings import Settings
from daylimb.tasks.catalogue import statuses
from daylimb.tasks.order import Dispatched
from daylimb.tasks.progress import Status, standing_of
from daylimb.tasks.retry import retry
from daylimb.tasks.storage import StoreError
from daylimb.tasks.store import Job, Store
from daylimb.workers.batch import Item
from daylimb.workers.cluster import connect

_SHORTEST_PREFIX = 4


def retry_failed(names: list[str], settings: Settings) -> bool:
    """Retry the named orbits, or all. Return whether each was found, and queued or published."""
    cluster = connect(settings.broker, settings.site) if settings.broker else None
    store = Store(settings.store_location)
    rows = statuses(store)
    unknown = [name for name in names if not any(_matches(row, name) for row in rows)]
    for name in unknown:
        complain(f"{name}: no such orbit in the store {store.location}")
    failed = [
        (store.job(row.orbit), row.input or row.orbit)
        for row in rows
        if (not names or any(_matches(row, name) for name in names))
        and row.last_error
        and (row.state == "failed" or store.job(row.orbit).failed_steps())
    ]
    if not failed:
        say("no failed chunks to retry")
        return not unknown
    if cluster is None:
        items = [Item(name, partial(_resume, job, settings)) for job, name in failed]
        return follow(lambda _: items, settings) and not unknown

    accepted = not unknown
    for job, name in failed:
        try:
            steps = retry(job, job.manifest(), allow_partial=settings.allow_partial)
        except StoreError as error:
            complain(str(error))
            accepted = False
        else:
            cluster.broker.send(job, steps)
            say(f"{name}: queued again as {job.orbit}, {len(steps)} tasks")
    return accepted


def _matches(row: Status, name: str) -> bool:
    by_id = len(name) >= _SHORTEST_PREFIX and row.orbit.startswith(name)
    return by_id or row.input == Path(name).name


def _resume(job: Job, settings: Settings) -> Dispatched:
    """With no cluster, nobody else will do the orbit's other steps either."""
    manifest = job.manifest()
    retry(job, manifest, allow_partial=settings.allow_partial)
    return Dispatched(job, manifest, standing_of(job, manifest).steps)

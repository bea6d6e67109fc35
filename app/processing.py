"""``daylimb run`` and ``daylimb submit``."""

from functools import partial

from daylimb.console import complain, say, shown
from daylimb.core.errors import DaylimbError
from daylimb.dispatching import dispatcher_of, prepare_output
from daylimb.following import follow
from daylimb.settings import Settings
from daylimb.tasks.inputs import find_inputs
from daylimb.tasks.paths import printable
from daylimb.tasks.storage import OutageError
from daylimb.workers.batch import Item
from daylimb.workers.cluster import connect


def run(arguments: list[str], output: str, settings: Settings, *, live: bool) -> bool:
    """Process the inputs, and return whether every one was published."""
    dispatcher = dispatcher_of(output, settings, live=live)
    items = [Item(printable(path), partial(dispatcher, path)) for path in find_inputs(arguments)]
    return follow(items, settings, before=partial(prepare_output, output))


def submit(arguments: list[str], output: str, settings: Settings, *, live: bool) -> bool:
    """Queue the inputs, and return whether every one was accepted."""
    cluster = connect(settings.required_broker, settings.site)
    dispatcher = dispatcher_of(output, settings, live=live)
    prepare_output(output)
    accepted, paths = True, find_inputs(arguments)
    for number, path in enumerate(paths):
        try:
            orbit = dispatcher(path)
            cluster.broker.send(orbit.job, orbit.steps)
        except OutageError as error:
            left = f"{len(paths) - number} of {len(paths)} inputs are not queued"
            raise OutageError(f"{error}; {left}, so submit again") from error
        except DaylimbError as error:
            complain(str(error))
            accepted = False
        else:
            state = "queued" if orbit.steps else "already published"
            say(f"{path}: {state} as {orbit.job.orbit} -> {shown(orbit.manifest.product)}")
    return accepted

"""What the commands that take inputs share."""

from daylimb.core.errors import DaylimbError, describe
from daylimb.settings import Settings
from daylimb.tasks.dispatch import Dispatcher
from daylimb.tasks.manifest import Request
from daylimb.tasks.storage import is_bucket, open_storage
from daylimb.tasks.store import Store


def dispatcher_of(output: str, settings: Settings, *, live: bool) -> Dispatcher:
    return Dispatcher(
        Store(settings.store_location),
        output,
        settings=settings.recipe,
        product_format=settings.format,
        chunk_size=settings.chunk_size,
        request=Request(allow_partial=settings.allow_partial, live=live),
    )


def prepare_output(output: str) -> None:
    """Fail now if products have nowhere to go, and not after they are derived."""
    try:
        open_storage(output).prepare()
    except DaylimbError as error:
        if is_bucket(output) or error.__cause__ is None:
            raise
        cause = describe(error.__cause__)
        raise DaylimbError(f"{output}: cannot be the --output folder: {cause}") from error

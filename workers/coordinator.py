"""The service that keeps a cluster's work going. All that it knows, it reads from the store."""

import logging
import threading
import time
from collections.abc import Callable

from daylimb.core.errors import DaylimbError, describe
from daylimb.tasks.catalogue import adopt_unlisted, statuses
from daylimb.workers.cluster import Cluster

_TICK_SECONDS = 0.1
_SURVEY_SECONDS = 60.0
_STUCK_SECONDS = 300.0

_log = logging.getLogger(__name__)


class Chore:
    """Something done again and again. It outlives its errors, and logs each when it is new."""

    def __init__(self, name: str, action: Callable[[], None]) -> None:
        self._name, self._action = name, action
        self._trouble: str | None = None

    def do(self) -> None:
        try:
            self._action()
        except Exception as error:
            if describe(error) != self._trouble:
                trace = not isinstance(error, DaylimbError)
                _log.warning("%s waits: %s", self._name, describe(error), exc_info=trace)
            self._trouble = describe(error)
        else:
            if self._trouble:
                _log.info("%s goes on", self._name)
            self._trouble = None

    def repeat(self, pause: float) -> None:
        """Do it in a thread of its own, from now until the process ends."""

        def loop() -> None:
            while True:
                self.do()
                time.sleep(pause)

        threading.Thread(target=loop, name=self._name, daemon=True).start()


class Coordinator:
    """Any number may run at once, for a step that is sent twice is done once."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self._last_tick = time.monotonic()

    def run(self) -> None:
        cluster = self.cluster
        Chore("the survey", self._survey).repeat(_SURVEY_SECONDS)
        reconciler = Chore("the reconciler", lambda: cluster.reconcile(cluster.store.unfinished))
        _log.info("coordinating the store %s", cluster.store.location)
        while True:
            cluster.tend()
            if cluster.pass_is_due():
                reconciler.do()
            self._last_tick = time.monotonic()
            time.sleep(_TICK_SECONDS)

    def is_stuck(self) -> bool:
        return time.monotonic() - self._last_tick > _STUCK_SECONDS

    def health(self) -> dict[str, str | None]:
        """Try the broker and the store now, and return what is wrong with each, or None."""
        return {
            "broker": _trouble_with(self.cluster.broker.depths),
            "store": _trouble_with(self.cluster.store.now),
        }

    def _survey(self) -> None:
        """Keep the catalogue fresh, and pick up what an earlier release left unfinished."""
        adopt_unlisted(self.cluster.store, statuses(self.cluster.store))


def _trouble_with(check: Callable[[], object]) -> str | None:
    try:
        check()
    except DaylimbError as error:
        return str(error)
    return None

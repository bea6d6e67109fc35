"""``daylimb worker`` and ``daylimb serve``."""

import os
from pathlib import Path

from daylimb.settings import Settings
from daylimb.tasks.interrupts import end_at_signals
from daylimb.workers.celery_app import ONE_THREAD, redis_app
from daylimb.workers.cluster import connect, open_cluster
from daylimb.workers.logs import start_logging


def work(settings: Settings, health_file: Path | None) -> None:
    """Run a worker until it is stopped."""
    os.environ.update(ONE_THREAD)
    # Celery itself would wait for ever on a wrong address.
    connect(settings.required_broker, settings.site)

    from daylimb.workers.lifecycle import run_worker

    run_worker(redis_app(settings.required_broker, settings.site), settings.workers, health_file)


def coordinate(settings: Settings) -> None:
    """Run a coordinator until it is stopped."""
    from daylimb.web import start_server
    from daylimb.workers.coordinator import Coordinator

    end_at_signals(is_service=True)
    start_logging(settings.log_format, settings.broker)
    with open_cluster(settings.broker, settings.site, settings.workers, quiet=False) as cluster:
        coordinator = Coordinator(cluster)
        start_server(coordinator, settings.host, settings.port)
        coordinator.run()

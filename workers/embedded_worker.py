"""One worker process of the private cluster."""

import contextlib
import json
import os
import shutil
import sys
import threading
import time
from pathlib import Path

from daylimb.tasks.own_process import start_lean


def main(folder: Path, site: str, when: str) -> None:
    """Work until the command ends: starting "now", or "later", when another worker is warm."""
    start_lean()
    threading.Thread(target=_end_with_parent, args=(folder,), daemon=True).start()
    while when == "later" and not any(folder.glob("workers/*")):
        time.sleep(0.02)

    from daylimb.workers.celery_app import folder_app
    from daylimb.workers.lifecycle import run_worker
    from daylimb.workers.site import Site

    # The run supervises its workers itself, so they need no pool with a parent of its own.
    run_worker(folder_app(folder, Site(*json.loads(site))), processes=None)


def _end_with_parent(folder: Path) -> None:
    """Standard input is a pipe from the run, and closes however the run ends, even by kill -9."""
    while os.read(sys.stdin.fileno(), 1):
        pass
    # Renamed first, so that no worker can put a new file into it meanwhile.
    with contextlib.suppress(OSError):
        shutil.rmtree(folder.rename(folder.with_suffix(".ended")), ignore_errors=True)
    os._exit(1)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])

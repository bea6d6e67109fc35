"""The coordinator's web server. It only reads."""

import logging
import threading

import waitress
from flask import Flask

from daylimb.core.errors import DaylimbError, describe
from daylimb.workers.coordinator import Coordinator

DEFAULT_PORT = 8350

_log = logging.getLogger(__name__)


def start_server(coordinator: Coordinator, host: str, port: int | None) -> None:
    """Serve in the background. If the default port is taken, any free one will do."""
    site = _site(coordinator)
    for choice in (DEFAULT_PORT, 0) if port is None else (port,):
        try:
            server = waitress.create_server(site, host=host, port=choice, ident="daylimb")
            break
        except (OSError, ValueError) as error:
            refusal = DaylimbError(f"cannot listen on {host}:{choice}: {describe(error)}")
    else:
        raise refusal
    threading.Thread(target=server.run, daemon=True).start()
    listening = getattr(server, "effective_listen", None) or [(host, server.effective_port)]
    _log.info("serving http://%s:%s/", f"[{host}]" if ":" in host else host, listening[0][1])


def _site(coordinator: Coordinator) -> Flask:
    site = Flask(__name__, static_folder=None)

    @site.get("/healthz")
    def health() -> tuple[dict[str, str], int]:
        troubles = coordinator.health()
        answer = {part: trouble or "ok" for part, trouble in troubles.items()}
        return answer, 503 if any(troubles.values()) else 200

    @site.get("/livez")
    def liveness() -> tuple[dict[str, str], int]:
        stuck = coordinator.is_stuck()
        return {"coordinator": "stuck" if stuck else "ok"}, 503 if stuck else 200

    return site

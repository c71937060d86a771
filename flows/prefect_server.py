"""This finds the configured Prefect server, or runs one on loopback for as long as it is needed.

Import Prefect only after `quieten`: it reads these variables when it is imported.
"""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from filelock import FileLock

from crossdock_core.errors import CrossdockError
from crossdock_core.progress import progress

from . import collect_rarely

START_SECONDS = 180
# Set once Prefect is given up. Its threads would hold up the end of the process for minutes.
abandoned = threading.Event()
_NO_TRACKING = {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
_QUIET = _NO_TRACKING | {
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",  # the logs still reach the server
    "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
    "PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED": "false",
}


def quieten() -> None:
    for name, value in _QUIET.items():
        os.environ.setdefault(name, value)


@contextmanager
def prefect_server(lasting_port: int | None = None) -> Iterator[str]:
    """Yield the API's URL. A lasting server also schedules runs, fires triggers and has a UI."""
    quieten()
    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

    if configured := get_current_settings().api.url:
        _require_reachable(configured)
        yield configured
        return
    progress("Starting Prefect")
    with (
        started_server(get_current_settings().home, lasting_port) as url,
        temporary_settings({PREFECT_API_URL: url}),
    ):
        try:
            yield url
        finally:
            if not abandoned.is_set():
                _flush()


@contextmanager
def started_server(home: Path, lasting_port: int | None) -> Iterator[str]:
    """Start a server and yield its API's URL. Port 0 makes a lasting server on any free port."""
    try:
        listener = socket.create_server(("127.0.0.1", lasting_port or 0))
    except OSError:
        raise CrossdockError(
            f"Port {lasting_port} is taken. Set PREFECT_API_URL if Prefect runs there, or else "
            "choose another CROSSDOCK_PREFECT_PORT."
        ) from None
    url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
    # No proxy can reach it. The runs that `serve` starts inherit this.
    direct = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if direct != "*" and "127.0.0.1" not in direct.split(","):
        os.environ |= dict.fromkeys(("no_proxy", "NO_PROXY"), f"{direct},127.0.0.1".lstrip(","))
    home.mkdir(parents=True, exist_ok=True)
    log = home / "crossdock-server.log"
    # Prefect copies its UI into its own package by default, where only root may be able to write.
    environment = {
        "PREFECT_UI_STATIC_DIRECTORY": str(home / "ui"),
        **os.environ,
        **_NO_TRACKING,
        "PREFECT_HOME": str(home),
        "PREFECT_API_URL": url,
        "PREFECT_SERVER_UI_ENABLED": str(lasting_port is not None),
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
    }
    kind = "temporary" if lasting_port is None else "lasting"
    # Servers that start together would migrate the same SQLite file together.
    starting = FileLock(home / "crossdock-server.lock")
    with listener, log.open("ab") as output, starting.acquire():
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(listener.fileno()), kind],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            pass_fds=[listener.fileno()],
            start_new_session=True,  # Ctrl-C must reach the runs before their server goes
        )
        listener.close()
        is_up = _answers(url, START_SECONDS)
    try:
        if not is_up:
            raise CrossdockError(f"Prefect did not start. See {log}.")
        yield url
    finally:
        server.terminate()
        try:
            server.wait(10)
        except subprocess.TimeoutExpired:
            server.kill()


def _answers(url: str, seconds: float) -> bool:
    import httpx

    try:
        return httpx.get(f"{url}/health", timeout=seconds, trust_env=False).is_success
    except httpx.HTTPError:
        return False


def _require_reachable(url: str) -> None:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            server = urlsplit(url).netloc.rpartition("@")[2]
            raise CrossdockError(
                f"Cannot reach Prefect at {server} ({type(error).__name__}). Start it, or check "
                "PREFECT_API_URL and your Prefect profile."
            )


def is_reachable() -> bool:
    """Return whether Prefect answers one brief try. Its own client would go on for minutes."""
    from prefect import settings

    retries, timeout = settings.PREFECT_CLIENT_MAX_RETRIES, settings.PREFECT_API_REQUEST_TIMEOUT
    with settings.temporary_settings({retries: 0, timeout: 10}):
        try:
            _require_reachable("")
        except CrossdockError:
            return False
    return True


def _flush() -> None:
    """Send what is still queued, or Prefect would complain at exit that its server is gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=10)
    EventsWorker.drain_all(timeout=10)


def _serve(listener: int, is_temporary: bool) -> None:
    import uvicorn
    from prefect.server.api.server import create_app

    def end_with_parent() -> None:
        os.read(0, 1)  # returns when the parent is gone, however it died
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(10)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    app = create_app(ephemeral=is_temporary, final=True)
    config = uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=2)
    uvicorn.Server(config).run([socket.socket(fileno=listener)])


if __name__ == "__main__":
    collect_rarely()
    _serve(int(sys.argv[1]), sys.argv[2] == "temporary")

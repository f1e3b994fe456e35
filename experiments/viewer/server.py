"""Serves the page to this machine alone, and contacts no other."""

from __future__ import annotations

import os
import socket
import warnings
from collections.abc import Callable

from ecomodel import Scenario, ScenarioError

HOST, DEFAULT_PORT = "127.0.0.1", 8765
_SETTINGS = {
    "SOLARA_APP": "experiments.viewer.page",
    "SOLARA_MODE": "production",  # watches no files, and does not call home
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false",
    "SOLARA_ASSETS_PROXY": "true",  # scripts and fonts come from solara-assets, through this server
    "SOLARA_CHECK_HOOKS": "off",  # it warns of Mesa's code
    "SOLARA_THEME_SHOW_BANNER": "false",
    "SOLARA_KERNEL_CULL_TIMEOUT": "2m",  # how long a tab that lost its connection keeps its run
}


def listen(port: int | None) -> socket.socket:
    """With no port, the usual one, or any that is free if that is taken."""
    try:
        return socket.create_server((HOST, DEFAULT_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return listen(0)
        raise ScenarioError(f"--port: cannot use {port}: {os.strerror(error.errno or 0)}. Choose another.") from None


def serve(scenario: Scenario, listener: socket.socket, announce: Callable[[str], None]) -> None:
    """Until interrupted. `announce` is given the address."""
    os.environ.update(_SETTINGS)  # Solara reads these when it is imported
    warnings.filterwarnings("ignore", "Cookies with samesite")  # of use only to a page inside another site
    import uvicorn
    from solara.server.starlette import app
    from starlette.middleware.trustedhost import TrustedHostMiddleware

    from experiments.viewer import page

    page.SHOWN[:] = [scenario]
    local = TrustedHostMiddleware(app, [HOST, "localhost"])  # not a web site whose name was pointed at this machine
    server = uvicorn.Server(uvicorn.Config(local, log_level="warning", timeout_graceful_shutdown=2))
    announce(f"http://{HOST}:{listener.getsockname()[1]}")
    server.run([listener])

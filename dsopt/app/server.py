"""Serve the app through Voilà: on loopback only, behind a token, from a folder that holds nothing else."""

import importlib.util
import secrets
import socket
import tempfile
import threading
import webbrowser
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from dsopt.arguments import as_count, as_flag
from dsopt.errors import InputError

if TYPE_CHECKING:
    from traitlets.config import Config
    from voila.app import Voila

MOST_UPLOAD_BYTES = 100 * 2**20
_ADDRESS = "127.0.0.1"
# The browser may fetch nothing from another host, so the app works offline and no data can leave by the page.
_POLICY = (
    f"default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob: ws://{_ADDRESS}:* ws://localhost:*; "
    "frame-ancestors 'self'"
)
_REFUSAL = "This page needs its token. Open the whole address that 'dsopt app' printed, including ?token=."
_ABANDONED_SECONDS = 120
_WAKE_MILLISECONDS = 200


def serve(port: int = 8866, open_browser: bool = True) -> None:
    """Run the app until Ctrl-C, and print its address. If `port` is taken or is 0, a free one is used."""
    port = as_count("port", port, least=0, most=65535)
    open_browser = as_flag("open_browser", open_browser)
    if importlib.util.find_spec("voila") is None:
        raise InputError(
            "The app needs Voilà, which is not installed. In a clone of dsopt, run: pip install '.[app]'"
        )
    with tempfile.TemporaryDirectory(prefix="dsopt-app-") as name:
        folder = Path(name)
        server = _server(_notebook(folder / "served"), port, folder / "open.html" if open_browser else None)
        server.connection_dir_root = name
        server.start()
    print("The app has stopped.")


def _notebook(folder: Path) -> Path:
    import nbformat

    kernel = {"name": "python3", "display_name": "Python", "language": "python"}
    notebook = nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell("from dsopt.app.tabs import show\nshow()")],
        metadata={"kernelspec": kernel, "title": "dsopt planners"},
    )
    folder.mkdir()
    nbformat.write(notebook, folder / "dsopt.ipynb")
    return folder / "dsopt.ipynb"


def _server(notebook: Path, port: int, opener: Path | None) -> "Voila":
    from tornado.httpserver import HTTPServer
    from tornado.ioloop import IOLoop, PeriodicCallback
    from tornado.web import RequestHandler
    from voila.app import Voila

    class Refusal(RequestHandler):
        def get(self) -> None:
            self.set_status(403)
            self.finish(_REFUSAL)

    class Server(Voila):
        def load_config_file(self, *names: object, **options: object) -> None:
            """The user's own Voilà settings could lift the token or serve files."""

        def init_handlers(self) -> list[tuple[object, ...]]:
            return [("/login", Refusal), *super().init_handlers()]

        def listen(self) -> None:
            sockets = _bound(port)
            HTTPServer(self.app).add_sockets(sockets)
            self.ioloop = IOLoop.current()
            # On Windows, Ctrl-C does not wake a loop that is waiting. It is seen when the loop next runs.
            PeriodicCallback(lambda: None, _WAKE_MILLISECONDS).start()
            try:
                _announce(f"http://{_ADDRESS}:{sockets[0].getsockname()[1]}/?token={self.token}", opener)
                self.ioloop.start()
            except KeyboardInterrupt:
                pass
            finally:
                self.stop()

    server = Server(config=_settings())
    server.initialize([str(notebook)])
    return server


def _settings() -> "Config":
    from jupyter_client.kernelspec import KernelSpecManager
    from traitlets.config import Config

    class ThisPython(KernelSpecManager):
        """With no folders to search, the kernel is this interpreter, which is known to have dsopt."""

        def _kernel_dirs_default(self) -> list[str]:
            return []

    config = Config()
    config.Voila.log_level = "ERROR"
    config.Voila.token = secrets.token_hex(24)
    config.Voila.tornado_settings = {
        "allow_remote_access": False,
        "headers": {"Content-Security-Policy": _POLICY},
        "websocket_max_message_size": MOST_UPLOAD_BYTES + 2**20,
        "ws_ping_interval": 0,  # No proxy needs it, and a large upload would miss its answer.
        "log_function": lambda handler: None,
    }
    config.VoilaConfiguration.kernel_spec_manager_class = ThisPython
    config.VoilaConfiguration.file_allowlist = []
    config.VoilaConfiguration.allow_template_override = "NO"
    # A kernel holds its page's uploads in memory, so one whose page has gone must not linger.
    config.MappingKernelManager.cull_idle_timeout = _ABANDONED_SECONDS
    config.MappingKernelManager.cull_interval = 15
    # Otherwise the computer's other users could listen to the kernel's own ports.
    config.MappingKernelManager.transport_encryption = "auto"
    return config


def _bound(port: int) -> list[socket.socket]:
    from tornado.netutil import bind_sockets

    try:
        return bind_sockets(port, _ADDRESS)
    except OSError as error:
        print(f"Port {port} cannot be used ({error.strerror}), so a free one is taken.")
        return bind_sockets(0, _ADDRESS)


def _announce(address: str, opener: Path | None) -> None:
    print(
        f"The dsopt app is at\n\n    {address}\n\nIt serves this computer only. Ctrl-C stops it.", flush=True
    )
    if opener is not None:
        # On a browser's command line, the token would show to the computer's other users.
        opener.write_text(f'<meta http-equiv="refresh" content="0;url={escape(address)}">')
        threading.Thread(target=webbrowser.open, args=[opener.as_uri()], daemon=True).start()

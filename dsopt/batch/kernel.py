"""A notebook's kernel: this interpreter and this copy of dsopt, whatever Jupyter has installed."""

import json
import logging
import os
import sys
import threading
from collections import Counter
from pathlib import Path

from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager

from dsopt.batch.outputs import FOLDER_VARIABLE
from dsopt.batch.records import Json
from dsopt.processes.child import Child, command_for, environment_with
from dsopt.processes.threads import Unwanted

_SOLVES = "solves.jsonl"
_LOG = "kernel.log"
# A socket's path may have about 100 bytes.
_LONGEST_SOCKET_FOLDER = 85


def kernel_manager(
    scratch: Path, outputs: Path, cwd: Path, modules: Path, unwanted: Unwanted
) -> type[AsyncKernelManager]:
    """What Papermill starts a kernel with. The kernel is killed as soon as it is `unwanted`."""
    command = command_for("dsopt.batch.kernel:serve", modules, scratch / _SOLVES)
    variables = environment_with({FOLDER_VARIABLE: str(outputs)})
    variables.pop("MPLBACKEND", None)  # The kernel then draws in the notebook, as it does in Jupyter.

    class Manager(AsyncKernelManager):
        @property
        def kernel_spec(self) -> KernelSpec:
            return KernelSpec(argv=[*command, "-f", "{connection_file}"], language="python")

        async def start_kernel(self, **settings: object) -> None:  # type: ignore[override]
            self.connection_file = str(scratch / "kernel.json")
            # Sockets in a private folder cannot collide with another run's, or be read by another user.
            if os.name == "posix" and len(os.fsencode(scratch)) <= _LONGEST_SOCKET_FOLDER:
                self.transport = "ipc"
                self.ip = str(scratch / "socket")
            with (scratch / _LOG).open("wb") as log:
                await super().start_kernel(**settings, cwd=str(cwd), env=variables, stdout=log, stderr=log)
            child = Child(self.provisioner.process)  # type: ignore[union-attr]
            threading.Thread(target=child.run_until, args=(unwanted,), daemon=True).start()

    return Manager


def serve() -> None:
    """The kernel process's entry point."""
    from ipykernel.kernelapp import launch_new_instance

    sys.path += [os.getcwd(), sys.argv.pop(1)]
    handler = logging.FileHandler(sys.argv.pop(1), encoding="utf-8")
    handler.setFormatter(_ArgumentsAsJson())
    solves = logging.getLogger("dsopt.solves")
    solves.addHandler(handler)
    solves.setLevel(logging.DEBUG)
    solves.propagate = False
    launch_new_instance()


def recorded_solves(scratch: Path) -> list[Json]:
    """How many results each method and solver gave with each status."""
    lines = (scratch / _SOLVES).read_text("utf-8").splitlines()
    return [
        dict(zip(("method", "solver", "status"), json.loads(line), strict=True), count=count)
        for line, count in sorted(Counter(lines).items())
    ]


def last_words(scratch: Path) -> str:
    """The end of what the kernel process printed, which may say why it died."""
    log = scratch / _LOG
    return "\n".join(log.read_text("utf-8", errors="replace").splitlines()[-5:]) if log.exists() else ""


class _ArgumentsAsJson(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return json.dumps(record.args, default=str)

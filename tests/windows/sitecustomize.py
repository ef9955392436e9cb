"""An imitation of Windows, for every Python that has this folder on its PYTHONPATH. tests/windows/run.py sets that.

dsopt's modules get an `os`, a `signal` and a `sys` that lack what Windows lacks, and that name it as the platform.
Other packages keep the real ones, as their own code for Windows cannot run here.
"""

import builtins
import os
import signal
import sys

_POSIX_CALLS = (
    "fork register_at_fork killpg setsid setpgid getpgid getuid geteuid nice sched_getaffinity WNOHANG"
)
_POSIX_SIGNALS = "SIGKILL SIGHUP SIGALRM SIGUSR1 SIGCHLD SIGPIPE alarm setitimer pthread_kill pthread_sigmask"


class _AsOnWindows:
    def __init__(self, module, lacking="", **changed):
        vars(self).update(changed, _module=module, _lacking=lacking.split())

    def __getattr__(self, name):
        if name in self._lacking:
            raise AttributeError(f"module {self._module.__name__!r} has no attribute {name!r} on Windows")
        return getattr(self._module, name)

    def __setattr__(self, name, value):
        setattr(self._module, name, value)


_IMITATED = {
    "os": _AsOnWindows(os, _POSIX_CALLS, name="nt"),
    "signal": _AsOnWindows(signal, _POSIX_SIGNALS),
    "sys": _AsOnWindows(sys, platform="win32"),
}
_real_import = builtins.__import__


def _import(name, globals=None, locals=None, fromlist=(), level=0):
    if isinstance(globals, dict) and str(globals.get("__name__")).startswith("dsopt"):
        if name in ("fcntl", "resource", "pwd"):
            raise ModuleNotFoundError(f"No module named {name!r} on Windows")
        if name in _IMITATED:
            return _IMITATED[name]
    return _real_import(name, globals, locals, fromlist, level)


builtins.__import__ = _import

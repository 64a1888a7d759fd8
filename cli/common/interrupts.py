"""Stopping within two seconds of Ctrl-C, although Python hears it only when a kernel returns."""

import os
import signal
import socket
import sys
import threading
import time

from ...core.io.files import discard_drafts

INTERRUPTED = 130
_PATIENCE = 1.0  # seconds for an orderly end


def stop_promptly() -> None:
    """For a process of our own. A request to terminate, as from a batch system, counts as Ctrl-C."""
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.detach())
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    threading.Thread(target=_watch, args=(heard,), daemon=True).start()


def _watch(heard: socket.socket) -> None:
    while heard.recv(1)[0] not in (signal.SIGINT, signal.SIGTERM):
        pass
    time.sleep(_PATIENCE)
    discard_drafts()
    if sys.stderr.isatty():
        os.write(sys.stderr.fileno(), b"\x1b[?25h\n")  # a progress bar hides the cursor
    os._exit(INTERRUPTED)

"""Stopping within two seconds of Ctrl-C.

Python runs its signal handlers only when a kernel returns, which may take minutes. A thread
therefore watches for the signal, and ends the process if it has not ended by itself in time.
"""

import os
import signal
import socket
import sys
import threading
import time

from ...core.io.files import discard_drafts

INTERRUPTED = 130
_GRACE_SECONDS = 1.0
_SHOW_CURSOR = b"\x1b[?25h\n"


def stop_promptly() -> None:
    """Start the watcher. SIGTERM, which batch systems send, counts as Ctrl-C."""
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach())
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    threading.Thread(target=_watch, args=(receiver,), daemon=True).start()


def _watch(signals: socket.socket) -> None:
    while signals.recv(1)[0] not in (signal.SIGINT, signal.SIGTERM):
        pass
    time.sleep(_GRACE_SECONDS)
    discard_drafts()
    if sys.stderr.isatty():
        os.write(sys.stderr.fileno(), _SHOW_CURSOR)  # a progress bar hides it
    os._exit(INTERRUPTED)

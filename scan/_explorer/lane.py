"""Background work of which only the latest request matters."""

import threading
import traceback
from collections.abc import Callable

from scan._errors import ScanError
from scan._integrate.monitor import Cancelled

Work = Callable[[threading.Event], None]  # which should stop soon after the event is set
Complain = Callable[[str], None]


class Lane:
    """Runs one piece of work at a time, with at most one waiting, so that gestures cannot pile up."""

    def __init__(self) -> None:
        self._lock, self._cancel = threading.Lock(), threading.Event()
        self._next: tuple[Work, Complain] | None = None
        self._busy = False

    @property
    def busy(self) -> bool:
        return self._busy

    def submit(self, work: Work, complain: Complain) -> None:
        with self._lock:
            self._cancel.set()
            self._next = work, complain
            if not self._busy:
                self._busy = True
                threading.Thread(target=self._drain, name="regimescan", daemon=True).start()

    def cancel(self) -> None:
        with self._lock:
            self._cancel.set()
            self._next = None

    def _drain(self) -> None:
        while True:
            with self._lock:
                if self._next is None:
                    self._busy = False
                    return
                (work, complain), self._next = self._next, None
                cancel = self._cancel = threading.Event()
            try:
                work(cancel)
            except Cancelled as stopped:  # its frames hold whole batches, in a cycle with their futures
                traceback.clear_frames(stopped.__traceback__)
            except (ScanError, OSError, MemoryError) as error:
                complain(str(error) or "out of memory")
            except Exception as error:  # a fault of ours must not leave the page waiting for ever
                traceback.print_exc()
                complain(f"an unexpected failure, of which the terminal has more: {error!r}")

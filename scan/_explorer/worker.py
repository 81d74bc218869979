"""Background work of which only the latest request matters."""

import threading
import traceback
from collections.abc import Callable

from scan._errors import ScanError
from scan._integrate.monitor import Cancelled

Work = Callable[[threading.Event], None]  # which should stop soon after the event is set
OnError = Callable[[str], None]


class BackgroundWorker:
    """Runs one piece of work at a time, with at most one waiting, so that gestures cannot pile up."""

    def __init__(self) -> None:
        self._lock, self._cancel = threading.Lock(), threading.Event()
        self._next: tuple[Work, OnError] | None = None
        self._busy = False

    @property
    def busy(self) -> bool:
        return self._busy

    def submit(self, work: Work, on_error: OnError) -> None:
        """Cancels the work under way, and runs this next. `on_error` gets the message of a failure."""
        with self._lock:
            self._cancel.set()
            self._next = work, on_error
            if not self._busy:
                self._busy = True
                threading.Thread(target=self._run_pending, name="regimescan", daemon=True).start()

    def cancel(self) -> None:
        """Stops the work under way, and drops any that is waiting."""
        with self._lock:
            self._cancel.set()
            self._next = None

    def _run_pending(self) -> None:
        while True:
            with self._lock:
                if self._next is None:
                    self._busy = False
                    return
                (work, on_error), self._next = self._next, None
                cancel = self._cancel = threading.Event()
            try:
                work(cancel)
            except Cancelled as stopped:  # its frames hold whole batches, in a cycle with their futures
                traceback.clear_frames(stopped.__traceback__)
            except (ScanError, OSError, MemoryError) as error:
                on_error(str(error) or "out of memory")
            except Exception as error:  # a fault of ours must not leave the page waiting for ever
                traceback.print_exc()
                on_error(f"an unexpected failure, of which the terminal has more: {error!r}")

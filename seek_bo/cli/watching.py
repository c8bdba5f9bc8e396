"""While a command works: a sign of life on a terminal, and a Ctrl-C that cannot be lost."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm


@contextmanager
def watched() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    done, presses = threading.Event(), []
    bar = tqdm(bar_format="Working... {elapsed}", disable=None, leave=False, delay=2, miniters=0)

    def interrupt(*_: object) -> None:
        presses.append(1)
        if not done.is_set():
            raise KeyboardInterrupt

    def watch() -> None:
        while not done.wait(0.25):
            bar.update(0)
            # Python drops an exception raised in a finalizer or in a hook of the collector.
            if presses:
                _thread.interrupt_main()

    hook, thread = sys.unraisablehook, threading.Thread(target=watch, daemon=True)
    sys.unraisablehook = lambda lost: None if presses else hook(lost)
    previous = signal.signal(signal.SIGINT, interrupt)
    thread.start()
    try:
        yield
    except Exception:
        if not presses:  # an import that is cut short fails with an error of its own
            raise
    finally:
        done.set()
        thread.join()
        bar.close()
        signal.signal(signal.SIGINT, previous)
        sys.unraisablehook = hook
    if presses:
        raise KeyboardInterrupt

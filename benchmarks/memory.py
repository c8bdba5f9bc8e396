"""Resident memory of this process."""

import threading

import psutil


def resident() -> int:
    return psutil.Process().memory_info().rss


class PeakMemory:
    """The most bytes resident inside a `with` block, sampled every few milliseconds."""

    def __enter__(self) -> "PeakMemory":
        self.start = self.peak = resident()
        self._done = threading.Event()
        self._watcher = threading.Thread(target=self._watch)
        self._watcher.start()
        return self

    def _watch(self) -> None:
        while not self._done.wait(0.02):
            self.peak = max(self.peak, resident())

    def __exit__(self, *error: object) -> None:
        self._done.set()
        self._watcher.join()

"""A study's progress on standard error: a bar in a terminal, and a line every half minute in a log."""

import sys
import time

from tqdm import tqdm

INTERVAL = 30  # seconds


class Progress:
    """It counts in scans, since their sizes are not known before they are read."""

    def __init__(self, scans: int, shown: bool) -> None:
        self._scans, self._shown, self._done = scans, shown, 0.0
        self._started = self._said = time.monotonic()
        layout = "{l_bar}{bar}| {elapsed}, about {remaining} left"
        is_drawn = shown and sys.stderr.isatty()
        self._bar = tqdm(total=1.0, disable=not is_drawn, leave=False, smoothing=0, bar_format=layout)

    def say(self, text: str) -> None:
        if self._shown:
            self._bar.write(text, sys.stderr)
            self._said = time.monotonic()

    def advance(self, scans: float) -> None:
        self._done = min(1.0, self._done + scans / self._scans)
        self._bar.update(self._done - self._bar.n)
        if self._bar.disable and time.monotonic() > self._said + INTERVAL:
            elapsed = tqdm.format_interval(time.monotonic() - self._started)
            self.say(f"  {self._done:.0%} of the study after {elapsed}")

    def close(self) -> None:
        self._bar.close()

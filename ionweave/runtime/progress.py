"""What the user sees of a run: a live line on a terminal, a plain one now and then elsewhere."""

import sys
import time
from contextlib import suppress
from typing import Any

_PLAIN_SECONDS = 5.0


def _line(news: dict[str, Any]) -> str:
    return (
        f"t = {news['time']:9.2f} s  {news['voltage']:7.4f} V  {news['current']:10.4g} A  "
        f"{news['accepted']:5d} steps  [{news['step']}/{news['of']}] {news['text']}"
    )


class Display:
    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self._live: Any = None
        self._has_compiled = False
        self._shown = (-_PLAIN_SECONDS, 0)

    def say(self, text: str, *, is_error: bool = False) -> None:
        # A closed pipe or terminal is no reason to lose a run.
        with suppress(OSError):
            if not self._quiet:
                stream = sys.stderr if is_error else sys.stdout
                encoding = stream.encoding or "utf-8"
                print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)

    def compiling(self) -> None:
        """Explain a slow start, once."""
        if not self._has_compiled:
            self._has_compiled = True
            self.say("Compiling loops for this machine. Later runs reuse them.")

    def progress(self, news: dict[str, Any]) -> None:
        if self._quiet:
            return
        shown, step = self._shown
        age = time.monotonic() - shown
        if sys.stdout.isatty():
            if age > 0.1:
                self._shown = (time.monotonic(), news["step"])
                self._redraw(_line(news))
        elif age > _PLAIN_SECONDS or (news["step"] != step and age > 0.5):
            self._shown = (time.monotonic(), news["step"])
            self.say(_line(news))

    def _redraw(self, line: str) -> None:
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
        from rich.table import Column

        if self._live is None:
            column = Column(no_wrap=True, ratio=1)
            text = TextColumn("{task.description}", markup=False, table_column=column)
            self._live = Progress(
                SpinnerColumn(), TimeElapsedColumn(), text, transient=True, expand=True
            )
            self._live.add_task(line, total=None)
            self._live.start()
        self._live.update(self._live.task_ids[0], description=line)

    def close(self) -> None:
        if self._live is not None:
            with suppress(OSError):
                self._live.stop()
            self._live = None

"""A progress bar that counts estimated seconds of work."""

import sys
from typing import Any

_DELAY_SECONDS = 2.0
_SURELY_SHORT_SECONDS = 0.2


def _someone_is_watching() -> bool:
    if "ipykernel" in sys.modules:
        return True
    return sys.stderr is not None and sys.stderr.isatty()


class Progress:
    """Shown always (`show=True`), never (`False`), or once watched work gets long (`None`)."""

    def __init__(self, show: bool | None = False, seconds: float = 0.0) -> None:
        self._bar: Any = None
        if show or (show is None and seconds > _SURELY_SHORT_SECONDS and _someone_is_watching()):
            from tqdm.auto import tqdm

            self._bar = tqdm(
                total=seconds,
                desc="spetestnp",
                bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
                delay=0 if show else _DELAY_SECONDS,
                miniters=0,
            )

    def advance(self, seconds: float) -> None:
        if self._bar is not None:
            # Estimates are rough, so the last percent is kept for the real end.
            self._bar.update(min(seconds, max(0.0, 0.99 * self._bar.total - self._bar.n)))

    def close(self, *, finished: bool) -> None:
        if self._bar is not None:
            if finished:
                self._bar.n = self._bar.total
            self._bar.close()

"""A line that says what a long design is doing."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..parallel import watched

#: The seconds after which the line appears, and between its updates.
DELAY = 1.0


@contextmanager
def progress(title: str) -> Iterator[Callable[[str], None]]:
    """Yield a function that takes the name of the current step.

    The line appears only on a terminal or in a notebook, and leaves nothing behind.
    """
    if not watched():
        yield lambda step: None
        return
    from tqdm import tqdm

    done = threading.Event()
    layout = "{desc} [{elapsed}]"
    with tqdm(desc=title, bar_format=layout, delay=DELAY, leave=False, miniters=0) as bar:

        def tick() -> None:
            while not done.wait(DELAY):
                bar.update(0)

        def report(step: str) -> None:
            bar.set_description_str(f"{title}: {step}", refresh=False)
            bar.update(0)

        # One solve can take a minute, and the clock should run meanwhile.
        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield report
        finally:
            done.set()
            clock.join()

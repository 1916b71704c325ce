"""The threads for slow work, so that no sample waits for it."""

from concurrent.futures import ThreadPoolExecutor


class Background:
    """A window must be analysed within seconds, and so does not queue behind the fit of a baseline."""

    def __init__(self) -> None:
        self.windows, self.baselines = ThreadPoolExecutor(1, "windows"), ThreadPoolExecutor(1, "baselines")

    def close(self) -> None:
        for executor in (self.windows, self.baselines):
            executor.shutdown(cancel_futures=True)

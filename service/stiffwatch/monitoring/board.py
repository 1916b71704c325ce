"""The latest estimates, where the worker puts them and the API reads them."""

from collections import Counter
from dataclasses import dataclass, field

from stiffwatch.monitoring.results import Estimate


@dataclass(frozen=True)
class Posting:
    estimate: Estimate
    utc: float | None  # of the latest sample, in seconds since 1970
    received_utc: float | None  # when it arrived; None if nothing has since the service started
    simulated: bool


@dataclass
class Board:
    """One thread writes. Postings are replaced whole, so readers need no lock."""

    postings: dict[str, Posting] = field(default_factory=dict)
    dropped_messages: Counter[str] = field(default_factory=Counter)  # by reason
    trouble: str | None = "starting"  # why the worker is not taking samples

    def post(self, posting: Posting) -> None:
        self.postings[posting.estimate.structure] = posting

"""The one form of a warning, whether it is about a file, a calibration, a fit or an event."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    """Programs go by the `code`, which later releases keep (docs/notices.md). People read the `message`."""

    code: str
    message: str

    def __str__(self) -> str:
        return self.message

    def about(self, subject: object) -> "Notice":
        """With the name of a file, or the like, before the message."""
        return Notice(self.code, f"{subject}: {self.message}")

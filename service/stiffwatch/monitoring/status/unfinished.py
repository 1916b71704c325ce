"""An event whose end has not been seen. Its worst may be yet to come, so its priority is not `low`."""

from stiffwatch.monitoring.events.summary import PRIORITIES, Summary
from stiffwatch_ingest.notices import Notice

NOT_ENDED = Notice("not_ended", "The end of the shaking has not been seen yet.")
INTERRUPTED = Notice("interrupted", "Tracking was interrupted before the shaking had ended.")


def at_least_unknown(summary: Summary, cause: Notice) -> Summary:
    if PRIORITIES.index(summary.priority) >= PRIORITIES.index("unknown"):
        return summary
    finding, notices = f"{cause.message} {summary.finding}", [*summary.notices, cause]
    return summary.model_copy(update={"priority": "unknown", "finding": finding, "notices": notices})

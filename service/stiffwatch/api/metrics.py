"""Prometheus metrics, read from the board at each scrape."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from stiffwatch.monitoring.board import Board


class BoardCollector(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[Metric]:
        families: list[Metric] = []

        def gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
            families.append(family := GaugeMetricFamily(f"stiffwatch_{name}", text, labels=labels))
            return family

        def counter(name: str, text: str, *labels: str) -> CounterMetricFamily:
            families.append(family := CounterMetricFamily(f"stiffwatch_{name}", text, labels=labels))
            return family

        each = "structure", "element"
        ratio = gauge("stiffness_ratio", "Stiffness over that of the baseline", *each)
        sd = gauge("stiffness_ratio_sd", "Standard deviation of the ratio", *each)
        alarm = gauge("alarm_level", "0 none, 1 warning, 2 critical", *each)
        status = gauge("estimate_status", "0 unknown, 1 holding, 2 tracking", *each)
        fault = gauge(
            "channel_fault",
            "0 ok, 1 missing, 2 stuck, 3 clipped, 4 spiking, 5 offset jump, 6 disagreeing",
            "structure",
            "channel",
        )
        f1 = gauge("first_frequency_hertz", "First natural frequency", "structure")
        latest = gauge("last_sample_timestamp_seconds", "When the latest sample was taken", "structure")
        samples = counter("samples", "Time steps taken in", "structure")
        recoveries = counter("filter_recoveries", "Resets after numerical trouble", "structure")
        dropped = counter("dropped_messages", "Messages that were refused", "reason")

        for name, posting in list(self._board.postings.items()):
            estimate = posting.estimate
            for element, value in estimate.elements.items():
                ratio.add_metric([name, element], value.ratio)
                sd.add_metric([name, element], value.sd)
                alarm.add_metric([name, element], int(value.alarm))
                status.add_metric([name, element], int(value.status))
            for channel, health in estimate.channels.items():
                fault.add_metric([name, channel], int(health))
            f1.add_metric([name], estimate.f1_hz)
            latest.add_metric([name], posting.utc or 0.0)
            samples.add_metric([name], estimate.samples)
            recoveries.add_metric([name], estimate.recoveries)
        for reason, count in list(self._board.dropped_messages.items()):
            dropped.add_metric([reason], count)
        yield from families

"""A structure as SVG, with its elements marked by stiffness and its sensors by health.

The dashboard repaints it in the same way, by the `data-` attributes.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from xml.etree import ElementTree

from stiffwatch.model.layout import Layout, Point
from stiffwatch.monitoring.results import AlarmWord, HealthWord, StatusWord
from stiffwatch.monitoring.status.description import Description

STYLE = files(__package__).joinpath("drawing.css").read_text(encoding="utf-8")
LETTER = 6.8  # px, about the width of a character
BAR = 200  # px for a ratio of 1
LONGEST_LABEL = 24
ALARM_MARKS = {"none": "", "warning": "▲ ", "critical": "◆ "}
LOSS_CLASSES = ("≥ 0.9", "0.8", "0.7", "0.6", "< 0.6")

Node = ElementTree.Element


@dataclass(frozen=True)
class Mark:
    """How an element is painted and labelled."""

    ratio: float = 1.0
    status: StatusWord = "unknown"
    alarm: AlarmWord = "none"
    group: Sequence[str] = ()  # its elements, if this is the value of a group

    @property
    def is_blank(self) -> bool:
        """An unknown ratio may be far off, so it must not catch the eye unless it is surely low."""
        return self.status == "unknown" and self.alarm == "none"

    @property
    def classes(self) -> str:
        """By the ratio as it is printed, so that equal labels have equal colours."""
        loss = 0 if self.is_blank else min(max(int((1 - round(self.ratio, 2)) * 10 - 1e-9), 0), 4)
        return f"element {self.status} loss{loss}"

    @property
    def text(self) -> str:
        value = "?" if self.is_blank else f"{self.ratio:.2f}{'?' * (self.status == 'unknown')}"
        return ALARM_MARKS[self.alarm] + (f"({value})" if self.group and not self.is_blank else value)


def draw(description: Description, marks: Mapping[str, Mark], health: Mapping[str, HealthWord]) -> str:
    """`marks` are of the elements and the groups. A group stands for its elements unless each is known."""
    marks, groups = dict(marks), [mark for mark in marks.values() if mark.group]
    for mark in groups:
        if any(marks[element].status == "unknown" for element in mark.group):
            marks |= dict.fromkeys(mark.group, mark)
    svg = Node("svg", xmlns="http://www.w3.org/2000/svg", role="img")
    shown = "the stiffness that each element has left" if description.elements else "its sensors"
    add(svg, "title", f"{description.name}: {shown}")
    add(svg, "style", STYLE)
    back = add(svg, "g", class_="fixed")
    elements = {}
    for name in description.elements:
        mark = marks.get(name, Mark())
        elements[name] = add(svg, "g", class_=mark.classes, data_element=name)
        add(elements[name], "title", name)
    sheet = _Drawing(description, back, elements, marks, health, add(svg, "g"))
    layout = description.layout
    width, height = (
        sheet.bars()
        if not layout
        else sheet.bridge(layout)
        if layout.kind == "bridge"
        else sheet.building(layout)
    )
    if elements:
        _legend(svg, max(width - 350, 0) / 2, height + 14, bool(groups))
        height += 50 + 18 * bool(groups)
    width = max(width, 350)
    svg.attrib |= {"class": "drawing", "viewBox": f"0 0 {width:.0f} {height:.0f}"}
    svg.set("style", f"min-width:{0.6 * width:.0f}px;max-width:{1.35 * width:.0f}px")
    return ElementTree.tostring(svg, "unicode")


@dataclass(frozen=True)
class _Drawing:
    """Each kind of drawing gives its width and height."""

    description: Description
    back: Node
    elements: Mapping[str, Node]
    marks: Mapping[str, Mark]
    health: Mapping[str, HealthWord]
    front: Node

    def bridge(self, layout: Layout) -> Point:
        length, depth = (
            max(x for x, _ in layout.supports.values()),
            max(-y for _, y in layout.supports.values()),
        )
        left, width = 70.0, max(165.0 * (len(layout.supports) - 1), 280)

        def place(point: Point) -> Point:
            return left + width * point[0] / length, 46 - 140 * point[1] / (depth or 1)

        # A spring has no length in the layout. Those of one support are drawn one under the other.
        springs: dict[Point, float] = {}
        labels: dict[tuple[str, float], list[float]] = {}
        for stroke in layout.strokes:
            (x, y), (x2, y2) = place(stroke.start), place(stroke.end)
            if stroke.start == stroke.end:
                top = springs.get(stroke.start, 0)
                springs[stroke.start] = bottom = top + (36 if stroke.start[1] else 50)
                y, y2 = y + bottom, y + top + 4
            add(self.elements.get(stroke.element or "", self.back), "line", x1=x, y1=y, x2=x2, y2=y2)
            if stroke.element:
                labels.setdefault((stroke.element, x), []).append((y + y2) / 2)
        for (name, x), levels in labels.items():
            self._label(name, x + 13, sum(levels) / len(levels) - 2, below=True)
        feet = {point: place(point)[1] + springs.get(point, 0) for point in layout.supports.values()}
        for point, y in feet.items():
            self._ground(place(point)[0] - 20, place(point)[0] + 20, y)
        for name, point, stacked in self._sensors():
            x, y = place(point)
            if point in layout.supports.values() and name not in self.description.names("response"):
                self._sensor(name, x - 14, feet[point] + 22 + 15 * stacked, 10, 4, "start")
            elif point[1]:
                self._sensor(name, x - 14, y + 15 * stacked, -9, 4, "end")
            else:
                self._sensor(name, x, y - 13, 0, -10 - 12 * stacked, "middle")
        return left + width + 20 + self._label_width(), max(186, *feet.values()) + 50

    def building(self, layout: Layout) -> Point:
        across, top = (max(stroke.end[axis] for stroke in layout.strokes) for axis in (0, 1))
        left = 34 + LETTER * min(
            max(len(channel.name) for channel in self.description.channels), LONGEST_LABEL
        )
        height = len(layout.dofs) * min(max(380 / len(layout.dofs), 16), 62)

        def place(point: Point) -> Point:
            return left + 130 * point[0] / across, 14 + height * (1 - point[1] / top)

        self._ground(left - 8, left + 150, 14 + height)
        levels: dict[str, list[float]] = {}
        for stroke in layout.strokes:
            (x, y), (x2, y2) = place(stroke.start), place(stroke.end)
            add(self.elements.get(stroke.element or "", self.back), "line", x1=x, y1=y, x2=x2, y2=y2)
            levels.setdefault(stroke.element or "", []).append((y + y2) / 2)
        for name in self.elements:
            self._label(name, left + 146, sorted(levels[name])[len(levels[name]) // 2] + 5, below=False)
        lowest = 0
        for name, point, stacked in self._sensors():
            x, y = place(point)
            self._sensor(name, x - 17, y + 14 * stacked, -9, 4, "end")
            lowest = max(lowest, stacked * (not point[1]))
        return left + 233 + self._label_width(), height + 34 + 14 * lowest

    def bars(self) -> Point:
        left, y = 10 + self._label_width(), 0.0
        for name, group in self.elements.items():
            y += 26
            mark = self.marks.get(name, Mark())
            add(self.back, "line", class_="track", x1=left, y1=y, x2=left + BAR, y2=y)
            bar = add(group, "g", transform=f"translate({left:.1f} {y:.1f})")
            add(
                bar,
                "line",
                class_="bar",
                x2=BAR * (1.0 if mark.is_blank else min(mark.ratio, 1.0)),
                data_full=BAR,
            )
            add(group, "text", short(name), x=left - 8, y=y + 4, text_anchor="end")
            add(group, "text", mark.text, class_="value", x=left + BAR + 8, y=y + 5)
        width, x, y = left + BAR + 90, 16.0, y + (32 if self.elements else 12)
        for channel in self.description.channels:
            needed = 28 + LETTER * len(short(channel.name))
            x, y = (16.0, y + 20) if x + needed > width + 16 else (x, y)
            self._sensor(channel.name, x, y, 10, 4, "start")
            x += needed
        return width, y + 14

    def _label_width(self) -> float:
        return max(LETTER * max((len(short(name)) for name in self.elements), default=0), 64)

    def _label(self, name: str, x: float, y: float, below: bool) -> None:
        group = self.elements[name]
        add(group, "text", self.marks.get(name, Mark()).text, class_="value", x=x, y=y + 11 * below)
        add(group, "text", short(name), x=x + 84 * (not below), y=y - 6 * below)

    def _sensors(self) -> Iterator[tuple[str, Point, int]]:
        """Each with the number of earlier ones at its place."""
        points: list[tuple[Point, bool]] = []
        for channel in self.description.channels:
            if channel.point:
                points.append((channel.point, channel.role == "ground"))
                yield channel.name, channel.point, points.count(points[-1]) - 1

    def _sensor(self, name: str, x: float, y: float, dx: float, dy: float, anchor: str) -> None:
        health = self.health.get(name, "ok")
        group = add(
            self.front,
            "g",
            class_=f"sensor {health}",
            data_channel=name,
            transform=f"translate({x:.1f} {y:.1f})",
        )
        add(group, "title", f"{name}: {health}")
        add(group, "circle", r=4.5)
        add(group, "path", d="M-5-5L5 5M-5 5L5-5")
        add(group, "text", short(name), x=dx, y=dy, text_anchor=anchor)

    def _ground(self, start: float, end: float, y: float) -> None:
        hatches = "".join(f"M{x} {y:.1f}l-6 7" for x in range(round(start) + 6, round(end) + 1, 8))
        add(self.back, "path", class_="ground", d=f"M{start:.1f} {y:.1f}H{end:.1f}{hatches}")


def _legend(svg: Node, x: float, y: float, with_groups: bool) -> None:
    legend = add(svg, "g", class_="legend", transform=f"translate({x:.1f} {y:.1f})")
    start = 4.0
    for n, text in enumerate([*LOSS_CLASSES, "unknown"]):
        group = add(legend, "g", class_=f"element {f'loss{n}' if n < len(LOSS_CLASSES) else 'unknown'}")
        add(group, "line", x1=start, x2=start + 14)
        add(group, "text", text, x=start + 18, y=4)
        start += 28 + LETTER * len(text)
    add(legend, "text", "▲ warning   ◆ critical   ● sensor   ✕ sensor fault", x=4, y=24)
    if with_groups:
        add(legend, "text", "( ) of a group that the sensors cannot tell apart", x=4, y=42)


def short(name: str, longest: int = LONGEST_LABEL) -> str:
    return name if len(name) <= longest else name[: longest - 1] + "…"


def add(parent: Node, tag: str, text: str | None = None, **attributes: str | float) -> Node:
    spelt = {
        name.rstrip("_").replace("_", "-"): value if isinstance(value, str) else f"{value:.1f}"
        for name, value in attributes.items()
    }
    node = ElementTree.SubElement(parent, tag, spelt)
    node.text = text
    return node

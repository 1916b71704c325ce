"""A mode's shape as SVG, on an outline of the structure. The dashboard draws it in the same way."""

from collections.abc import Mapping
from xml.etree import ElementTree

from stiffwatch.model.layout import Layout, Point
from stiffwatch.monitoring.status.description import Description
from stiffwatch.reporting.drawing import Node, add, short

WIDTH, ROW = 220, 13  # px; the second for each bar
# Left, top, width and height of the outline, and where a value of 1 moves a sensor.
# A bridge sways across its deck, which is drawn at a slant.
FRAMES = {"bridge": ((20, 42, 180, 44), (14, -34)), "building": ((80, 8, 60, 134), (60, 0))}


def draw_shape(description: Description, shape: Mapping[str, float]) -> str:
    """By channel, with 1 as the largest. Where a sensor has no place, each gets a bar."""
    points = {c.name: c.point for c in description.channels if c.name in shape and c.point}
    svg = Node("svg", {"xmlns": "http://www.w3.org/2000/svg", "role": "img", "class": "shape"})
    add(svg, "title", ", ".join(f"{name} {value:.2f}" for name, value in shape.items()))
    layout = description.layout
    height = (
        _on_outline(svg, layout, points, shape) if layout and len(points) == len(shape) else _bars(svg, shape)
    )
    svg.set("viewBox", f"0 0 {WIDTH} {height}")
    return ElementTree.tostring(svg, "unicode")


def _on_outline(svg: Node, layout: Layout, points: Mapping[str, Point], shape: Mapping[str, float]) -> int:
    (left, top, width, height), (dx, dy) = FRAMES[layout.kind]
    xs, ys = zip(*(end for stroke in layout.strokes for end in (stroke.start, stroke.end)), strict=True)

    def place(point: Point, value: float = 0.0) -> Point:
        along = (point[0] - min(xs)) / (max(xs) - min(xs) or 1)
        down = (max(ys) - point[1]) / (max(ys) - min(ys) or 1)
        return left + width * along + dx * value, top + height * down + dy * value

    def path(*corners: Point) -> str:
        return "M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in corners)

    add(svg, "path", class_="outline", d="".join(path(place(s.start), place(s.end)) for s in layout.strokes))
    # The line joins the sensors of the deck, or those of the floors and the ground.
    joined = [
        (point, shape[name]) for name, point in points.items() if layout.kind == "building" or not point[1]
    ]
    joined += [(point, 0.0) for point in layout.supports.values() if layout.kind == "building"]
    if joined:
        add(svg, "path", class_="bent", d=path(*(place(*each) for each in sorted(joined))))
    for name, point in points.items():
        x, y = place(point, shape[name])
        add(svg, "path", class_="stem", d=path(place(point), (x, y)))
        add(svg, "circle", cx=x, cy=y, r=3, data_sensor=name)
    return top + height + 12


def _bars(svg: Node, shape: Mapping[str, float]) -> int:
    middle, longest = 150, 50
    add(svg, "path", class_="outline", d=f"M{middle} 2v{ROW * len(shape) + 4}")
    for row, (name, value) in enumerate(shape.items(), 1):
        y = ROW * row - 3
        add(svg, "text", short(name, 16), x=middle - longest - 8, y=y + 3, text_anchor="end")
        add(svg, "path", class_="bent", d=f"M{middle} {y}h{longest * value:.1f}")
        add(svg, "circle", cx=middle + longest * value, cy=y, r=3, data_sensor=name)
    return ROW * len(shape) + 8

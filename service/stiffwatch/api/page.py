"""The page at `/`: a table for each structure, which reloads itself."""

from collections.abc import Iterable
from html import escape

from stiffwatch.api.responses import LiveStiffness

STYLE = """
body { font: 16px system-ui, sans-serif; max-width: 44rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; padding: .3rem .6rem; border-bottom: 1px solid #ccc }
.warning { background: #fff0c2 } .critical { background: #ffd0cc; font-weight: bold }
"""


def render_page(structures: Iterable[LiveStiffness]) -> str:
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta http-equiv="refresh" content="1">'
        '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">'
        f"<title>stiffwatch</title><style>{STYLE}</style><h1>stiffwatch</h1>"
        f"{''.join(map(_section, structures))}"
        '<p><a href="api/v1/alarms">Alarms</a> · <a href="metrics">Metrics</a> · '
        '<a href="openapi.json">API</a></p></html>'
    )


def _section(live: LiveStiffness) -> str:
    notes = [f"Latest sample {live.utc:%Y-%m-%d %H:%M:%S} UTC." if live.utc else "No samples yet."]
    notes.append(f"First mode {live.f1_hz:.2f} Hz.")
    if live.simulated:
        notes.append("The feed is simulated.")
    if live.hold_reason:
        notes.append(f"Not learning: {live.hold_reason}.")
    notes += [f"Channel {name} is {health}." for name, health in live.channels.items() if health != "ok"]
    rows = "".join(
        f'<tr class="{e.alarm}"><td>{escape(name)}<td>{e.ratio:.2f} ± {1.96 * e.sd:.2f}'
        f"<td>{e.status}<td>{e.alarm}"
        for name, e in live.elements.items()
    )
    return (
        f"<h2>{escape(live.structure)}</h2><p>{escape(' '.join(notes))}</p>"
        f"<table><tr><th>Element<th>Stiffness ratio (95 %)<th>Status<th>Alarm{rows}</table>"
    )

import numpy as np
from sqlalchemy import func, select

from stiffwatch.storage import commits, events, history, retention, schema, waveforms
from tests.live import Bench, on_both_databases
from tests.support import Rig, example

pytestmark = on_both_databases


def count(database, table):
    with database.reading() as connection:
        return connection.scalar(select(func.count()).select_from(table))


def test_in_quiet_times_only_a_thin_history_and_a_short_buffer_are_kept(database):
    bridge = example("bridge", lambda table: table.update(retention={"history_days": 100 / 86400}))
    bench, still = Bench(bridge, database), Rig(bridge).still(5)
    for n in range(60):
        bench.play(still, n * len(still))
    assert (count(database, schema.history), count(database, schema.chunks)) == (30, 7)
    with database.writing() as connection:
        retention.prune(connection, bridge, bench.estimate.samples)
        assert [
            row.time for row in history.latest(connection, history.HistoryRange(bridge.name), 99)
        ] == list(range(200, 300, 10))


def test_aftershocks_do_not_push_out_the_waveforms_of_the_damaging_shock(database):
    bridge = example("bridge", lambda table: table.update(retention={"event_megabytes": 3.0}))
    rig = Rig(bridge)
    parts = [rig.still(12), rig.sudden_loss([0.5, 1, 1, 1, 1, 1], 5, 5), rig.still(26)]
    parts += [rig.noise(6), rig.still(30)] * 3
    bench = Bench(bridge, database).play(np.vstack(parts))
    with database.writing() as connection:
        assert waveforms.kept_bytes(connection, bridge.name) > 4e6
        retention.prune(connection, bridge, bench.estimate.samples)
        assert waveforms.kept_bytes(connection, bridge.name) <= 3e6
        found = events.newest(connection, bridge.name, 10)[::-1]
        description = bench.live.publisher.snapshot().description
        main = waveforms.read_waveforms(
            connection, commits.load_description(connection, description), found[0].first, found[0].stop
        )
    assert [(e.summary.priority, e.has_waveforms) for e in found[:2]] == [("urgent", True), ("urgent", False)]
    assert len(main) == found[0].stop - found[0].first

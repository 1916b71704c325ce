"""Files of the building in traffic, for real processes: once with a baseline, and once to learn its own."""

from datetime import UTC, datetime

from typer.testing import CliRunner

from stiffwatch import read_record
from stiffwatch.api.routes.windows import WindowPoint
from stiffwatch.cli.main import app
from stiffwatch.storage import windows
from stiffwatch.storage.database import open_folder
from stiffwatch_ingest.records.files import write_dated_record
from tests.live import EPOCH, Bench
from tests.processes import wait_for
from tests.traffic import TOWER, WINDOW, tower, traffic, weather

SOUND, DAMAGED = 14.5, 5.5  # windows


def command(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)))
    assert done.exit_code == 0, done.output


class Files:
    def __init__(self, folder):
        self.folder, self.calibrated, self.new = folder, folder / "calibrated.toml", folder / "new.toml"
        self.records = [folder / "sound.npz", folder / "damaged.npz", folder / "weather.csv"]
        self._readings = weather(-86400, 7200)
        rows = (f"{datetime.fromtimestamp(utc, UTC).isoformat()},{c!r}\n" for _, utc, c in self._readings)
        self.records[2].write_text("time,air\n" + "".join(rows))
        write_dated_record(self.records[0], tower().sensors, traffic(SOUND), EPOCH)
        write_dated_record(self.records[1], tower().sensors, traffic(DAMAGED, 16, storey1=0.7), EPOCH + 4800)
        (folder / "tower.toml").write_text(TOWER)
        self.new.write_text(TOWER.replace('"tower"', '"new"'))
        command("calibrate", folder / "tower.toml", *self.records[::2], "--out", self.calibrated)

    def ingest(self, structure_file):
        return "ingest", "replay", structure_file, *self.records, "--record-dates"

    def check(self, service):
        """The results must be those of a replay, and of an unbroken run."""
        total = (SOUND + DAMAGED) * WINDOW
        wait_for(lambda: [each["samples"] for each in service.get("structures")["structures"]] == [total] * 2)
        command("replay", self.calibrated, *self.records, "--trend", trend := self.folder / "trend.csv")
        assert service.text("structures/tower/windows", format="csv") == trend.read_text()
        assert trend.read_text().count("\n") == 22

        points, live = (
            service.get("structures/new/windows")["points"],
            service.get("structures/new/stiffness"),
        )
        assert [WindowPoint.model_validate(point) for point in points] == self._unbroken()
        assert (live["learning"]["state"], live["change"]["likeliest"]) == ("learned", "storey1")

    def _unbroken(self):
        with open_folder(self.folder / "unbroken") as database:
            bench, sound, damaged = (
                Bench(tower(), database),
                *(read_record(tower(), r) for r in self.records[:2]),
            )
            bench.play(sound, readings=self._readings)
            bench.play(damaged, len(sound), epoch=EPOCH + 450, starts_run=True, ends_stream=True)
            with database.reading() as connection:
                return list(
                    map(WindowPoint.of, windows.earliest(connection, windows.WindowRange("tower"), 100))
                )

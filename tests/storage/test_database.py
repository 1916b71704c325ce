import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from stiffwatch import InputError
from stiffwatch.storage.database import DATABASE_FILE, open_folder, open_url
from stiffwatch.storage.schema import metadata
from tests.live import on_both_databases, running
from tests.processes import free_port, run
from tests.support import two_earthquakes


@on_both_databases
def test_the_migrations_lead_to_the_schema(database):
    with database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_folder_serves_one_service_at_a_time(tmp_path):
    with (
        open_folder(tmp_path),
        pytest.raises(InputError, match="another stiffwatch"),
        open_folder(tmp_path),
    ):
        pass


def test_a_database_from_a_later_release_is_left_alone(tmp_path):
    with open_folder(tmp_path) as database, database.writing() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '999'")
    with pytest.raises(InputError, match="newer stiffwatch"), open_folder(tmp_path):
        pass


def test_another_file_in_its_place_is_refused(tmp_path):
    (tmp_path / DATABASE_FILE).write_text("notes " * 100)
    with pytest.raises(InputError, match="not a database"), open_folder(tmp_path):
        pass


def test_a_database_that_cannot_be_reached_is_named_without_its_password():
    with (
        pytest.raises(InputError, match=r"stiffwatch:\*\*\*@.*server runs"),
        open_url(f"postgresql://stiffwatch:secret@127.0.0.1:{free_port()}/a"),
    ):
        pass
    with pytest.raises(InputError, match="no database address"), open_url("mysql://127.0.0.1/a"):
        pass


def test_a_copied_store_holds_everything_and_goes_on_as_the_original_does(bridge, postgres, tmp_path):
    url, samples = postgres.new_database(), two_earthquakes()
    with open_folder(tmp_path) as database, running(database, tmp_path, bridge) as service:
        service.feed(bridge, samples[:11_000])
        service.post(f"alarms/{service.alarms()[-1]['id']}/acknowledge", by="Ada", note="é")
        alarms = service.alarms()
    assert run("copy-store", tmp_path, url).returncode == 0
    again = run("copy-store", tmp_path, url)
    assert (again.returncode, "already holds" in again.stderr) == (2, True)
    outcomes = []
    for opening in (open_folder(tmp_path), open_url(url)):
        with opening as database, running(database, tmp_path, bridge) as service:
            assert service.alarms() == alarms
            service.feed(bridge, samples[11_000:])
            outcomes.append(service.outcome(bridge.name))
    assert outcomes[0] == outcomes[1]
    assert len(outcomes[0]["events"]) == 2

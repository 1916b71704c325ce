import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from stiffwatch import InputError
from stiffwatch.storage.database import DATABASE_FILE, open_folder
from stiffwatch.storage.schema import metadata


def test_the_migrations_lead_to_the_schema(tmp_path):
    with open_folder(tmp_path) as database, database.reading() as connection:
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

from tests.live import running
from tests.processes import tool
from tests.support import damaged_bridge

SETTINGS = """
[parameters]
name = "three-bent-bridge"
"query.seconds" = 0.1
"""
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_schemathesis_finds_no_server_error_and_no_departure_from_the_schema(bridge, database, tmp_path):
    (tmp_path / "schemathesis.toml").write_text(SETTINGS)
    with running(database, tmp_path, bridge) as service:
        service.feed(bridge, damaged_bridge())
        done = tool(
            *("schemathesis", "run", f"{service.address}/openapi.json"),
            *("--checks", CHECKS, "--seed", 1, "--max-examples", 8, "--phases", "fuzzing"),
            *("--exclude-operation-id-regex", "upload_run"),  # each try would start a process
            cwd=tmp_path,
        )
    assert done.returncode == 0, done.stdout[-4000:]

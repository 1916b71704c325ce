"""Running workers as Ray actors. Ray places and restarts them, and nothing else here knows of it."""

import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from stiffwatch.fleet.assignment import Assignment
from stiffwatch.monitoring.status.cache import StatusCache
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.transport.security import stays_on_machine

log = logging.getLogger(__name__)

CORES = 0.5  # that an actor reserves. With one for each core, all still find room when half are lost


class _Actor:
    def __init__(self, assignment: Assignment) -> None:
        import ray

        place = ray.util.get_node_ip_address(), ray.get_runtime_context().get_node_id()
        threading.Thread(target=self._run, args=(assignment, *place), name="worker", daemon=True).start()

    def _run(self, assignment: Assignment, host: str, node: str) -> None:
        try:
            assignment.run(host, node, StatusCache())
        except BaseException:
            log.exception("This worker has failed. Ray starts it again.")
            os._exit(1)


@contextmanager
def running_on_ray(address: str, whole: Assignment, count: int | None) -> Iterator[None]:
    """Splits `whole` over `count` actors, by default one for each core. They end with this process."""
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    os.environ.setdefault("RAY_ENABLE_UV_RUN_RUNTIME_ENV", "0")  # or it would ship the working folder
    try:
        import ray
    except ImportError as error:
        raise InputError('--ray needs an extra. Install it with: pip install ".[cluster]"') from error
    try:
        ray.init(address, logging_level=logging.WARNING)
    except (ConnectionError, ValueError, RuntimeError) as error:
        raise InputError(f"--ray {address}: {error} Give the address of the cluster's head.") from error
    try:
        if (
            stays_on_machine(whole.listen)
            and len({node["NodeManagerAddress"] for node in ray.nodes() if node["Alive"]}) > 1
        ):
            raise InputError(
                "the cluster spans machines, so --listen must be an address that others can reach."
            )
        count = count or max(int(ray.cluster_resources().get("CPU", 0)), 1)
        remote = ray.remote(num_cpus=CORES, max_restarts=-1, scheduling_strategy="SPREAD")(_Actor)
        actors = [remote.remote(assignment) for assignment in whole.split(count)]
        yield
        del actors  # until here, since Ray ends an actor that nothing refers to
    finally:
        ray.shutdown()

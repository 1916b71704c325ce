"""A real two-node Ray cluster. Ray contacts outside addresses, so it runs where there is only loopback."""

import os
import subprocess
import sys
from contextlib import contextmanager

import psutil

from tests.processes import program
from tests.support import ROOT

SETTINGS = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_INSIDE = "STIFFWATCH_OWN_NETWORK"


def is_isolated():
    up = [name for name, state in psutil.net_if_stats().items() if state.isup]
    return _INSIDE in os.environ and up == ["lo"]


def run_isolated(home, *arguments, **options):
    """Python, in new network and process namespaces. Whatever it starts ends with it."""
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    rights = [] if os.geteuid() == 0 else ["--map-current-user", "--keep-caps"]
    namespaces = [program("unshare"), *rights, "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
    # The shell stays as the first process, which must reap the orphans.
    script = [
        '"$0" link set lo up && "$@"; exit',
        program("ip", "/usr/sbin"),
        sys.executable,
        *map(str, arguments),
    ]
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    environment |= SETTINGS | {"HOME": str(home), _INSIDE: "1"}
    return subprocess.run([*namespaces, "bash", "-c", *script], env=environment, cwd=ROOT, **options)


@contextmanager
def two_nodes():
    """Gives the cluster, and the node that is not its head."""
    assert is_isolated()
    assert SETTINGS.items() <= os.environ.items()
    from ray.cluster_utils import Cluster

    node = {"num_cpus": 1, "object_store_memory": 100 << 20}
    cluster = Cluster(initialize_head=True, head_node_args=node | {"include_dashboard": False})
    try:
        yield cluster, cluster.add_node(**node)
    finally:
        cluster.shutdown()

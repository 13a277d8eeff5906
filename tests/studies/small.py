"""One small study for all tests, so that they share compiled kernels. As a script, it runs on several devices."""

import functools
import sys

import jax

from jaxmon import save
from jaxmon.models import chain
from jaxmon.studies import Study, power

STUDY = Study(
    chain(3),
    20.0,
    sensors=[[1, 3], [2], [1, 2]],
    damages={"cracked": {"spring 2": -0.01}},
    lengths=[12_000, 4000],
    reference_length=30_000,
    replicates=37,
    alpha=0.1,
    seed=3,
)

TEXT = """
fs = 20.0
[structure]
masses = [1.0, 2.0, 1.0]
springs = [[0, 1, 1000.0], [1, 2, 500.0], [2, 3, 1000.0]]
damping = 0.02
[measurement]
sensors = [[1, 3], [2], [1, 2]]
noise = 0.05
[[damage]]
name = "cracked"
spring = 2
change = -0.01
[study]
lengths = [12000, 4000]
reference_length = 3e4
replicates = 37
alpha = 0.1
seed = 3
"""


def join(port, process):
    """Start `jax.distributed` with every socket on loopback. JAX has no public setting for that of Gloo."""
    from jax._src.lib import _jax

    _jax.make_gloo_tcp_collectives = functools.partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(
        address, 2, int(process), coordinator_bind_address=address, cluster_detection_method="deactivate"
    )


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", int(sys.argv[2]))
    if sys.argv[3:]:
        join(*sys.argv[3:])
    save(power(STUDY), sys.argv[1])
    print(jax.device_count())

import os
import signal
import threading
import time

import numpy as np
import pytest

import ibi
from tests.systems import peer_module, triatomic_gas, write_trajectory

distributed = peer_module("distributed")


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_frames_spread_over_workers_give_the_same_g(client, cli):
    write_trajectory("a.trr", triatomic_gas(frames=40)[0])
    local, spread = (
        cli("rdf", "a.trr", "--json", *extra).json for extra in ((), ("--scheduler", client.scheduler.address))
    )
    assert spread["g"] == local["g"] and spread["g_error"] == local["g_error"]


@pytest.mark.slow
def test_a_worker_killed_in_mid_iteration_changes_nothing(client, gas_recipe):
    gas_recipe["beads"]["A"]["count"] = 100
    gas_recipe |= {
        "simulation": {"replicas": 2, "steps": 20_000, "max_steps": 20_000},
        "convergence": {"max_iterations": 2},
    }
    pids, killed = client.run(os.getpid), []

    def kill_a_busy_worker():
        for _ in range(3000):
            if busy := [address for address, tasks in client.processing().items() if tasks]:
                os.kill(pids[busy[0]], signal.SIGKILL)
                killed.append(busy[0])
                return
            time.sleep(0.01)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    spread = ibi.run(gas_recipe, "spread", scheduler=client)
    killer.join()
    assert killed
    assert np.array_equal(spread.potentials["A-A"].u, ibi.run(gas_recipe, "local").potentials["A-A"].u)


def test_a_job_runs_with_one_pme_thread_and_its_workers_rank(client):
    from ibi.sampling.cluster import ClusterWorkers

    jobs = [("OPENMM_CPU_THREADS",)] * 2 + [("IBI_WORKER_RANK",)] * 2
    found = dict(ClusterWorkers(client).run(os.getenv, jobs))
    assert found[0] == found[1] == "1" and {found[2], found[3]} <= {"0", "1"}

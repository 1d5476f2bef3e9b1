"""However the work is spread, the result is that of one process."""

import json
import subprocess
import sys
from contextlib import ExitStack

import pytest
from distributed import Client

from tests.support.farms import day, healthy, write_history
from tests.support.programs import WINDWARDEN, background, free_port, wait_for, windwarden, windwarden_json
from windwarden.sdk.times import format_time
from windwarden_sim.faults import Fault, plant

OPTIONS = "--learn-until", format_time(day(30))
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sites")
    tables = (plant(healthy(36, 2, seed), Fault("bearing_heat", "T02", day(31), 25)) for seed in range(4))
    return [write_history(folder / f"{n}.csv", table) for n, table in enumerate(tables)]


@pytest.fixture(scope="module")
def alone(sites):
    results = windwarden_json("backtest", *sites, "--each", *OPTIONS)
    assert [[alarm["turbine"] for alarm in result["alarms"]] for result in results] == [["T02"]] * 4
    return results


def test_processes_learn_one_site(sites, alone):
    assert windwarden_json("backtest", sites[0], *OPTIONS, "--jobs", 2)["alarms"] == alone[0]["alarms"]


def test_a_dask_cluster_that_loses_a_worker(sites, alone, tmp_path):
    address, dask = f"tcp://127.0.0.1:{free_port()}", (sys.executable, "-m", "dask")
    local = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    worker = *dask, "worker", address, "--host", "127.0.0.1", "--nthreads", 1, "--no-nanny", *local
    with ExitStack() as stack:
        stack.enter_context(background(*dask, "scheduler", "--host", address, *local, **QUIET))
        workers = [stack.enter_context(background(*worker, "--name", n, cwd=tmp_path, **QUIET)) for n in range(2)]
        client = stack.enter_context(Client(address, timeout=60))
        client.wait_for_workers(2)
        command = *WINDWARDEN, "backtest", *sites, "--each", *OPTIONS, "--scheduler", address, "--json"
        with background(*command, stdout=subprocess.PIPE) as run:
            wait_for(lambda: all(client.processing().values()), "both workers to be busy")
            workers[0].kill()
            assert json.load(run.stdout) == alone

        configs = []
        for name, history in (("a", sites[0]), ("b", sites[1]), ("c", sites[1])):
            configs.append(tmp_path / f"{name}.yaml")
            configs[-1].write_text(f"site: {name}\ndata_dir: {name}")
            windwarden("import", history, "-c", configs[-1])
        trained = windwarden_json("train", "-c", configs[0], "-c", configs[1], "--scheduler", address)
    assert [(result["site"], result["version"]) for result in trained] == [("a", 1), ("b", 1)]
    windwarden("train", "-c", configs[2])
    assert windwarden_json("models", "-c", configs[1]) == windwarden_json("models", "-c", configs[2])

"""A real scheduler and real worker processes, on the loopback address."""

import json
import socket
import subprocess
import sys

import pytest

import knockon
from knockon.system import progress
from tests.engine.runs import figures, wait_until
from tests.manual import ROOT, console_commands

distributed = pytest.importorskip("distributed")
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
DASK = "from dask.__main__ import main; main()"


@pytest.fixture
def launch(tmp_path):
    started = []

    def launch(*arguments, prelude=""):
        command = [sys.executable, "-c", prelude + DASK, *map(str, arguments), *LOCAL]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        started.append(subprocess.Popen(command, cwd=tmp_path, **quiet))
        return started[-1]

    yield launch
    for process in started:
        process.kill()
        process.wait()


def start_scheduler(launch, folder, *words):
    """Returns its address."""
    note = folder / "scheduler.json"
    launch(*words, "--port", 0, "--scheduler-file", note)
    wait_until(lambda: note.exists() and note.read_text().rstrip().endswith("}"))
    return json.loads(note.read_text())["address"]


def test_the_manuals_commands_give_the_local_bits(launch, tmp_path, command, monkeypatch):
    scheduler, worker, run = console_commands(ROOT / "docs" / "long-runs.md")
    assert [scheduler[0], worker[0], run[0]] == ["dask", "dask", "knockon"]
    address = start_scheduler(launch, tmp_path, *scheduler[1:])

    def arguments(words):
        return [address if "SCHEDULER" in word else word for word in words[1:]]

    launch(*arguments(worker), "--no-nanny")
    monkeypatch.chdir(tmp_path)
    command("example", "town", "my-study")
    spread, local = command(*arguments(run), "--json"), command("run", "my-study", "--json")
    assert figures(spread.json) == figures(local.json)


def test_a_cluster_gives_the_local_bits_even_if_a_worker_is_killed(launch, tmp_path, command):
    address = start_scheduler(launch, tmp_path, "scheduler")
    worker = ["worker", address, "--nthreads", 1, "--no-nanny"]
    workers = [launch(*worker) for _ in range(2)]
    bank, town = knockon.example("regional-bank"), knockon.example("town")
    options = {"scenarios": 60_000, "by": "sector"}
    local = knockon.run(bank, **options).to_dict()

    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        here, there = (knockon.run(town, precision=0.02, cluster=at) for at in (None, client))
        assert figures(there.to_dict()) == figures(here.to_dict())

        def kill_one_midway(step, done, planned):
            if step == "Simulating" and done > planned / 4:
                workers[0].kill()

        with progress.listening(kill_one_midway):
            spread = knockon.run(bank, cluster=address, **options).to_dict()
        assert workers[0].wait(timeout=10) != 0
        assert figures(spread) == figures(local)

        launch(*worker, prelude="import knockon; knockon.__version__ = '0.0.1'; ")
        wait_until(lambda: len(client.nthreads()) == 2)
        command("example", "town", tmp_path / "town")
        refused = command("run", tmp_path / "town", "--cluster", address)
        assert refused.status == 2
        assert "another version of knockon (0.0.1)" in refused.err


def test_an_unreachable_scheduler_gets_a_clear_error():
    with socket.socket() as ours:  # bound but not listening, so nobody else can answer there
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(knockon.InputError, match="no Dask scheduler answers"):
            knockon.run(knockon.example("town"), cluster=address)

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from qpm import Database, EncoderModule, InputError
from qpm.common.errors import interruptible
from qpm.common.workers import Workers
from qpm.index import building, training
from qpm.index.shards import slot_states
from qpm.simulator import Program
from qpm.trainer import BUILDERS

SMALL = {"size": (4, 4), "shard_size": 8}


def encoders(database):
    return [shard.loader.encoder for shard in database.shards]


def assert_whole(database, items):
    """Check each circuit's own state against the items, and not just the stored figure."""
    assert sorted(np.concatenate([shard.items for shard in database.shards])) == list(range(items))
    for shard in database.shards:
        wanted = shard.loader.to_circuit_basis(database.vectors[shard.items])
        overlaps = np.sum(wanted.conj() * slot_states(shard.loader)[: len(shard)], axis=1)
        assert np.abs(overlaps).sum() ** 2 / len(shard) >= 0.99 - 1e-9


@pytest.fixture(scope="module")
def unbroken():
    """Four shards, trained in this process with nothing in their way."""
    database = Database.train("digits:0:32", **SMALL)
    assert_whole(database, 32)
    return database


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_both_methods_find_items_in_every_shard():
    database = Database.train("digits:0:21", encoding="centred", **SMALL)
    assert [len(shard) for shard in database.shards] == [8, 8, 5]
    assert_whole(database, 21)
    for options in ({"method": "best"}, {"checks": 4}):
        found = database.search_many("digits:2,12,20", **options)
        assert [result.item for result in found] == [2, 12, 20]


def test_exact_loaders_stay_whole():
    assert len(Database.train("digits:0:200", ansatz="exact").shards) == 1


def test_add_keeps_the_full_shards():
    database = Database.train("digits:0:11", **SMALL)
    grown = database.add("digits:11:19")
    assert grown.shards[0] is database.shards[0]
    assert [len(shard) for shard in grown.shards] == [8, 8, 3]
    assert grown.images.names == tuple(f"digits:{item}" for item in range(19))
    assert_whole(grown, 19)
    assert (len(database), grown.search("digits:17").item) == (11, 17)


@pytest.mark.parametrize("from_file", [False, True])
def test_added_items_keep_to_the_coupling(from_file, tmp_path):
    pairs = tmp_path / "pairs.txt"
    pairs.write_text("0 1\n1 2\n2 3\n3 4")
    database = Database.train("patterns:1,6", coupling=pairs if from_file else "line")
    pairs.unlink()
    grown = database.add("patterns:7,9")
    links = grown.encoder.gates[grown.encoder.gates[:, 2] >= 0]
    assert set(np.abs(links[:, 1] - links[:, 2])) == {1}
    assert grown.search("patterns:9").item == 3


def test_results_do_not_depend_on_the_workers_or_the_other_queries():
    alone = Database.train("digits:0:10", **SMALL)
    assert encoders(Database.train("digits:0:10", jobs=2, **SMALL)) == encoders(alone)
    results = alone.search_many("digits:30:33")
    assert alone.search_many("digits:30:33", jobs=2) == results
    assert alone.search("digits:32") == results[2]
    restarted = [Database.train("digits:0:4", restarts=2, jobs=n, **SMALL) for n in (1, 2)]
    assert restarted[0].encoder == restarted[1].encoder


def test_a_database_past_the_limits_is_refused_with_the_mend():
    with pytest.raises(InputError, match=r"22 qubits.*components.*`shard_size=16`"):
        building.check_size(64, 16, 64, BUILDERS["indexed"])
    with pytest.raises(InputError, match=r"GiB.*size"):
        building.check_size(10**6, 10, 64, BUILDERS["indexed"])


def test_one_shard_resumes_part_way(tmp_path, monkeypatch):
    save, saves = training.Checkpoint.save, []

    def save_then_stop(self, state):
        save(self, state)
        saves.append(state)
        if len(saves) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr("qpm.index.checkpoints._SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(training.Checkpoint, "save", save_then_stop)
    with pytest.raises(KeyboardInterrupt):
        Database.train("digits:0:12", checkpoint=tmp_path)
    resumed = Database.train("digits:0:12", checkpoint=tmp_path)
    broken_run = len(saves)
    afresh = Database.train("digits:0:12", checkpoint=tmp_path / "fresh")
    assert resumed.encoder == afresh.encoder
    assert broken_run <= len(saves) - broken_run + 1


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_training_resumes(blow, tmp_path, unbroken):
    output, folder = tmp_path / "a.qpm", tmp_path / "a.qpm.checkpoint"
    command = [sys.executable, "-m", "qpm", "train", "digits:0:32", "-o", str(output)]
    command += ["--size", "4x4", "--shard-size", "8"]
    # A shell that runs the tests in the background leaves Ctrl-C ignored in its children.
    listen = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=listen) as process:
        wait_for(lambda: any(folder.glob("*.shard")))
        time.sleep(0.05)  # Python drops a Ctrl-C that meets the finaliser of that file's lock
        process.send_signal(blow)
        assert "Traceback" not in process.communicate()[1]
    assert not output.exists()
    rerun = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Resumed" in rerun.stderr
    assert list(tmp_path.iterdir()) == [output]
    assert encoders(Database.load(output)) == encoders(unbroken)


def test_ctrl_c_inside_a_kernel_is_still_ctrl_c():
    encoder = EncoderModule.layered(12, 20).to_encoder()
    program, target = Program(encoder), np.full(2**12, 2.0**-6)
    program.overlap_gradient(encoder.angles, target)

    def train():
        signal.setitimer(signal.ITIMER_REAL, 0.002)
        while True:
            program.overlap_gradient(encoder.angles, target)

    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for _ in range(30):
            with pytest.raises(KeyboardInterrupt):
                list(Workers().run([train]))
    finally:
        signal.signal(signal.SIGALRM, before)
    with pytest.raises(SystemError), interruptible():
        raise SystemError from ValueError()


def test_training_outlives_a_killed_dask_worker(tmp_path, unbroken):
    from distributed import Client, LocalCluster

    # Loopback only: a wildcard host makes Dask probe an outside address.
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    killed = []
    with LocalCluster(n_workers=2, processes=True, **local) as cluster:
        with Client(cluster, set_as_default=False) as client:
            pids = client.run(os.getpid)

        def busy():
            return [
                at for at, worker in list(cluster.scheduler.workers.items()) if worker.processing
            ]

        def kill_one():
            wait_for(
                lambda: any(tmp_path.glob("*.shard")) and killed.extend(busy()) is None and killed
            )
            os.kill(pids[killed[0]], signal.SIGKILL)

        killer = threading.Thread(target=kill_one, daemon=True)
        killer.start()
        address = cluster.scheduler_address
        database = Database.train("digits:0:32", scheduler=address, checkpoint=tmp_path, **SMALL)
        killer.join(timeout=1)
        assert killed
        wait_for(lambda: killed[0] not in cluster.scheduler.workers)
        remote = database.search_many("digits:70:72", scheduler=address, device="analytic")
    assert encoders(database) == encoders(unbroken)
    assert remote == database.search_many("digits:70:72", device="analytic")

"""What differs between machines: limits, locks, shared folders, and other programs that hold a file."""

import errno
import fcntl
import os
import subprocess
import sys
from pathlib import Path

import pytest
import xarray
from support import assert_same_data, cli, process, write

import seston
from seston.ensembles.scheduling import machine
from seston.errors import ResumableError
from seston.io.results import locks
from seston.io.results.destination import Destination
from seston.io.results.store import writing
from seston.stochastic.jit import cache

SHORT = ("run", "lake", "--replicates", 8, "--duration", 48, "--seed", 1)


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/job/step", {"job/memory.max": "2147483648", "job/step/memory.max": "max", "job/cpu.max": "300 100"}),
        (
            "4:memory:/job\n3:cpu,cpuacct:/job",
            {
                "memory/job/memory.limit_in_bytes": "2147483648",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "250",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100",
            },
        ),
    ],
)
def test_the_limits_of_a_job_are_respected(own, files, monkeypatch):
    for name, text in files.items():
        write(f"groups/{name}", text)
    monkeypatch.setattr(machine, "OWN_GROUPS", Path(write("own", own)))
    monkeypatch.setattr(machine, "GROUPS", Path("groups"))
    monkeypatch.setattr("dask.system.CPU_COUNT", 64)
    assert machine.usable_cores() == 3 and machine.free_memory() < 2**31
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "2")
    assert machine.usable_cores() == 2


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_without_locks_a_live_run_is_respected_and_a_dead_one_is_not(code, monkeypatch):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(locks, "BEAT_SECONDS", 0.1)
    with Destination("a.nc") as first:
        with pytest.raises(seston.InputError, match="another run is writing"), Destination("a.nc"):
            pass
        first._lock._released.set()  # As if its job were suspended.
        with Destination("a.nc") as second:
            second.draft.write_text("second")
            with pytest.raises(ResumableError, match="took it over"):
                first.publish()
            second.publish()
    assert os.listdir() == ["a.nc"] and Path("a.nc").read_text() == "second"


def test_a_checkpoint_that_another_program_holds_does_not_stop_the_run(monkeypatch):
    def held(change):
        def changed(path, *target, **keywords):
            changed_path = Path(target[0]) if target else path
            if changed_path.name == "checkpoint" and changed_path.exists():
                refusals.append(path)
                raise PermissionError(errno.EACCES, "in use")
            return change(path, *target, **keywords)

        return changed

    options = {"replicates": 6000, "keep": 4, "seed": 1, "workers": 1}
    refusals = []
    expected = seston.run("lake", **options)
    monkeypatch.setattr(Path, "replace", held(Path.replace))
    monkeypatch.setattr(Path, "unlink", held(Path.unlink))
    assert_same_data(seston.run("lake", output="a.nc", **options), expected)
    assert refusals and not Destination("a.nc").unfinished


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT, errno.EACCES, errno.EROFS, errno.EIO])
def test_only_a_lack_of_space_is_called_a_full_disk(code):
    with pytest.raises(ResumableError, match=os.strerror(code)) as raised, writing(Path("a.nc")):
        raise OSError(code, os.strerror(code))
    assert ("may be full" in str(raised.value)) == (code in (errno.ENOSPC, errno.EDQUOT))


def test_code_that_another_user_could_have_written_is_not_loaded(monkeypatch):
    monkeypatch.setenv("SESTON_CACHE_DIR", "shared")
    cache.write_cached("digest", b"code")
    (path,) = Path("shared").iterdir()
    assert cache.read_cached("digest") == b"code"
    with monkeypatch.context() as other:
        other.setattr(os, "getuid", lambda: path.stat().st_uid + 1)
        assert cache.read_cached("digest") is None
    path.chmod(0o664)
    assert cache.read_cached("digest") is None


def test_a_numba_that_cannot_serve_is_named():
    assert "NUMBA_DISABLE_JIT" in process(*SHORT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, code=2).stderr
    script = "import numba.core.registry as r, seston; del r.cpu_target; seston.run('lake')"
    failed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "InputError: Seston cannot work with Numba" in failed.stderr


def test_a_processor_without_fma_gets_a_warning(monkeypatch):
    from seston.stochastic.jit import compiler

    generator = type(compiler._codegen())
    monkeypatch.setattr(generator, "magic_tuple", lambda _: ("x86_64-linux", "haswell", "+avx,+fma,-fma4"))
    compiler._warn_of_processor()
    monkeypatch.setattr(generator, "magic_tuple", lambda _: ("x86_64-linux", "ivybridge", "+avx,-fma,-fma4"))
    with pytest.warns(seston.SestonWarning, match="no FMA"):
        compiler._warn_of_processor()


def test_threads_of_a_new_process_can_each_write_a_file():
    script = """
import seston
from concurrent.futures import ThreadPoolExecutor
def one(n):
    seston.run("lake", replicates=8, duration=48, seed=n, workers=1, output=f"{n}.nc").close()
list(ThreadPoolExecutor(4).map(one, range(12)))
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert len(os.listdir()) == 12


def test_a_large_seed_is_also_stored_as_text():
    assert seston.run("lake", replicates=2, duration=24, seed=2**60 + 1).attrs["seed_text"] == "1152921504606846977"


@pytest.mark.parametrize("command", ["run", "compare"])
def test_no_work_is_lost_while_another_program_holds_the_earlier_result(command, monkeypatch):
    def refuse(path, target):
        if Path(target).name == "a.nc":
            raise PermissionError(errno.EACCES, "in use")
        return os.replace(path, target)

    arguments = (command, *SHORT[1:], "--resume", "-o")
    with monkeypatch.context() as held:
        held.setattr(Path, "replace", refuse)
        assert "Close what has it open" in cli(*arguments, "a.nc", code=1).stderr
    assert "Resuming" in process(*arguments, "a.nc").stderr
    cli(*arguments, "b.nc")
    assert_same_data(xarray.load_dataset("a.nc"), xarray.load_dataset("b.nc"))

"""A container's CPU quota, and a kernel cache that cannot be relied on."""

import errno
import os
import runpy

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from retrodoe import threads

V1 = {"cpu/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("membership", "settings", "count"),
    [
        ("0::/", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/", {"cpu.max": "max 100000\n"}, 64),
        ("0::/", {"cpu.max": "10000000 100000\n"}, 64),
        ("0::/pod/job", {"pod/cpu.max": "200000 100000", "pod/job/cpu.max": "max 100000"}, 2),
        ("0::/job", {"other/cpu.max": "100000 100000"}, 64),
        ("3:cpu,cpuacct:/docker/1f", V1 | {"cpu/cpu.cfs_quota_us": "50000\n"}, 1),
        ("3:cpu:/", V1 | {"cpu/cpu.cfs_quota_us": "-1\n"}, 64),
    ],
)
def test_threads_keep_to_the_cpu_quota(tmp_path, monkeypatch, membership, settings, count):
    contents = {f"sys/fs/cgroup/{name}": text for name, text in settings.items()}
    for name, text in (contents | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(threads, "_ROOT", tmp_path)
    monkeypatch.setattr(threads, "_limit", None)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("RETRODOE_THREADS", raising=False)
    assert threads.thread_count() == count
    monkeypatch.setenv("RETRODOE_THREADS", "7")
    assert threads.thread_count() == 7


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """The same kernel as a new process would have it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    path = tmp_path / "doubling.py"
    path.write_text("from retrodoe.compiled import kernel\n@kernel\ndef double(x): return 2 * x")
    return lambda: runpy.run_path(str(path), run_name=__name__)["double"]


@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbi", 40), ("nbc", 300)])
def test_a_cache_that_is_cut_short_is_made_again(fresh_kernel, tmp_path, suffix, kept):
    assert fresh_kernel()(2) == 4
    (entry,) = tmp_path.rglob(f"*.{suffix}")
    entry.write_bytes(entry.read_bytes()[:kept])
    for hits in (0, 1):
        double = fresh_kernel()
        assert double(3) == 6
        assert double.stats.cache_hits.total() == hits


def test_a_full_disk_does_not_stop_a_kernel(fresh_kernel, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert fresh_kernel()(2) == 4

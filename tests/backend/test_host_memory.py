from rhogpu.backend.host_memory import available_memory


def test_the_tightest_limit_of_the_enclosing_groups_counts(tmp_path):
    assert available_memory(tmp_path) > 10**6
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text("0::/slurm/job/step\n")
    for group, limit in [("slurm", 9000), ("slurm/job", 5000), ("slurm/job/step", "max")]:
        folder = tmp_path / "sys/fs/cgroup" / group
        folder.mkdir(parents=True)
        (folder / "memory.max").write_text(f"{limit}\n")
        (folder / "memory.stat").write_text("anon 1000\nfile 3000\n")
    assert available_memory(tmp_path) == 4000


def test_a_limit_through_cgroups_v1_counts(tmp_path):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text("5:cpuset:/other\n4:memory:/slurm/job/step\n0::/\n")
    for group, limit in [("slurm/job", 5000), ("slurm/job/step", 2**63 - 4096)]:
        folder = tmp_path / "sys/fs/cgroup/memory" / group
        folder.mkdir(parents=True)
        (folder / "memory.limit_in_bytes").write_text(f"{limit}\n")
        (folder / "memory.stat").write_text("rss 10\ntotal_rss 1000\ntotal_cache 3000\n")
    assert available_memory(tmp_path) == 4000

"""What is free, by the control groups of either version."""

import pytest

from weakform.native import memory


@pytest.mark.parametrize(
    ("line", "folder", "names", "cached"),
    [
        ("0::/job/step", "job", ("max", "current"), "inactive_file"),
        (
            "4:memory:/job/step",
            "memory/job",
            ("limit_in_bytes", "usage_in_bytes"),
            "total_inactive_file",
        ),
    ],
)
def test_the_limit_of_an_outer_group_counts(line, folder, names, cached, tmp_path, monkeypatch):
    (tmp_path / "cgroup").write_text(f"5:cpu:/other\n{line}\n")
    for place, limit in ((folder, "300000000"), (f"{folder}/step", "max")):
        (tmp_path / place).mkdir(parents=True)
        for name, text in zip((*names, "stat"), (limit, "250000000", f"anon 5\n{cached} 50000000")):
            (tmp_path / place / f"memory.{name}").write_text(text + "\n")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    assert memory.available() == 1e8 and memory.fits(8e7)
    with pytest.raises(
        memory.TooLargeError, match=r"This would take about 0.2 GB.* 0.1 GB are free"
    ):
        memory.require(2e8, "This")

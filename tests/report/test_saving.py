import errno
import os

import pytest

import gpovs
from gpovs.io.writing import write_whole


def test_a_report_that_cannot_be_written_leaves_the_earlier_one(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    result = gpovs.select_best(lambda a, rng: rng.normal(a), [1, 2], direction="minimize", budget=9)
    earlier = '<meta name="generator" content="gpovs">'
    (path := tmp_path / "report.html").write_text(earlier)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(gpovs.GpovsError, match=r"No space left.*earlier file is as it was"):
        gpovs.report.write_report(result, path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], earlier)


@pytest.mark.skipif(os.name == "nt", reason="needs links and POSIX permissions")
def test_replacing_a_file_keeps_its_link_and_its_permissions(tmp_path):
    (file := tmp_path / "private.html").touch(0o600)
    (link := tmp_path / "latest.html").symlink_to(file)
    write_whole(link, b"new")
    assert link.is_symlink()
    assert (file.read_bytes(), file.stat().st_mode & 0o777) == (b"new", 0o600)

import os
import sys

import pytest

from pyomo_snopt.core.textfiles import write_atomically


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space left")

    path = tmp_path / "run.bas"
    write_atomically(path, "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space left"):
        write_atomically(path, "new")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("run.bas", "old")]


@pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links and POSIX permissions")
def test_a_link_and_the_permissions_survive(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    write_atomically(link, "new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o640)


def test_a_save_clears_the_drafts_of_killed_saves_and_nothing_else(tmp_path):
    others = [".run.bas.backup", ".other.bas.0123abcd", ".run.bas.0123abcd.keep"]
    for name in (".run.bas.0123abcd", ".run.bas.ffffffff", *others):
        (tmp_path / name).write_text("half")
    write_atomically(tmp_path / "run.bas", "new")
    assert sorted(os.listdir(tmp_path)) == sorted([*others, "run.bas"])


def test_of_two_saves_at_once_one_stands_whole(tmp_path, monkeypatch):
    def interleave(descriptor):
        monkeypatch.undo()
        write_atomically(tmp_path / "run.bas", "second")

    monkeypatch.setattr(os, "fsync", interleave)
    write_atomically(tmp_path / "run.bas", "first")
    # Windows does not let the second save remove the first one's open draft.
    standing = "first" if sys.platform == "win32" else "second"
    assert [file.read_text() for file in tmp_path.iterdir()] == [standing]

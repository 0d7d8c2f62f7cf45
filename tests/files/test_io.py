import errno
import os
import stat

import control as ct
import pytest

import control_lpv as lpv
from control_lpv.files import limits

OLD, NEW = (lpv.lpvss(a, 1, 1, 0) for a in (-1, -2))
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")


@pytest.mark.parametrize("name", ["model.json", "model.mat"])
@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_save_loses_nothing(name, step, tmp_path, monkeypatch):
    def full(*args):
        raise OSError(errno.ENOSPC, "No space left on device")

    lpv.save(OLD, str(tmp_path / name))
    monkeypatch.setattr(os, step, full)
    with pytest.raises(OSError, match=f"No space.*{name}"):
        lpv.save(NEW, tmp_path / name)
    assert os.listdir(tmp_path) == [name]
    assert lpv.load(str(tmp_path / name)).A.item() == -1


def test_what_could_not_be_loaded_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SIGNALS", 0)
    for name in ("model.json", "model.mat"):
        with pytest.raises(lpv.FormatError, match=r"Cannot save.*limit of 0"):
            lpv.save(OLD, tmp_path / name)
    assert os.listdir(tmp_path) == []


@posix
def test_permissions_and_links_are_kept(tmp_path):
    real, link, usual = (tmp_path / f"{name}.json" for name in ("real", "link", "usual"))
    usual.touch()
    lpv.save(OLD, real)
    assert real.stat().st_mode == usual.stat().st_mode
    real.chmod(0o640)
    link.symlink_to(real)
    lpv.save(NEW, link)
    assert link.is_symlink()
    assert (stat.S_IMODE(real.stat().st_mode), lpv.load(real).A.item()) == (0o640, -2)


@posix
def test_a_pipe_is_refused_and_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe.json")
    with pytest.raises(lpv.FormatError, match="pipe or a device"):
        lpv.load(tmp_path / "pipe.json")
    with pytest.raises(lpv.FormatError, match="pipe or a device"):
        lpv.save(OLD, tmp_path / "pipe.json")


def test_wrong_paths_and_arguments(tmp_path):
    path = tmp_path / "model.json"
    with pytest.raises(FileNotFoundError):
        lpv.load(path)
    with pytest.raises(FileNotFoundError, match=r"model\.json"):
        lpv.save(OLD, tmp_path / "absent" / "model.json")
    with pytest.raises(lpv.FormatError, match=r"\.json or \.mat"):
        lpv.save(OLD, tmp_path / "model.npz")
    with pytest.raises(TypeError, match="StateSpace"):
        lpv.save(ct.ss(-1, 1, 1, 0), path)
    with pytest.raises(TypeError, match="comes first"):
        lpv.save(path, OLD)
    lpv.save(OLD, path)
    with pytest.raises(lpv.FormatError, match="Leave f out"):
        lpv.load(path, f=abs)
    with pytest.raises(ValueError, match="Pass f as well"):
        lpv.load(path, params={"k": 1})
    os.truncate(path, limits.JSON_BYTES + 1)
    with pytest.raises(lpv.FormatError, match="67,108,864 bytes"):
        lpv.load(path)

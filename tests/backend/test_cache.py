import os

import pytest

from rhogpu.backend.cache import private_scratch


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return tmp_path / f"rhogpu-{os.getuid()}"


def test_the_scratch_folder_is_private(folder):
    assert private_scratch() == folder
    assert folder.stat().st_mode & 0o777 == 0o700


def test_no_code_is_loaded_from_a_folder_that_others_can_write_to(folder):
    folder.mkdir()
    folder.chmod(0o777)
    assert private_scratch() is None


def test_nor_through_a_link(folder):
    (target := folder.with_name("elsewhere")).mkdir(mode=0o700)
    folder.symlink_to(target)
    assert private_scratch() is None

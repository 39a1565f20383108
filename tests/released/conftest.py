import shutil

import pytest


@pytest.fixture
def in_copy(release, tmp_path, monkeypatch):
    """Work in a copy of the release's folder, so that the record never changes."""
    monkeypatch.chdir(shutil.copytree(release, tmp_path / "release"))

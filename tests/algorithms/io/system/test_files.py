import os
from pathlib import Path

import pytest

from altidem.algorithms.core.errors import AltiDemError
from altidem.algorithms.io.system.files import Publication, same_file, write_text


def fill(target, protected=(), then=lambda: None):
    with Publication() as publication:
        scratch = publication.folder(target, protected)
        for name in ("a.txt", "b.txt"):
            Path(scratch, name).write_text("new")
        then()
        publication.publish()


def test_files_join_those_already_there(tmp_path):
    for name in ("a.txt", "a.txt.aux.xml", "other.txt"):
        (tmp_path / name).write_text("old")
    fill(tmp_path)
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {"a.txt": "new", "b.txt": "new", "other.txt": "old"}


def test_a_failure_leaves_no_folder(tmp_path):
    with pytest.raises(ZeroDivisionError):
        fill(tmp_path / "models", then=lambda: 1 / 0)
    assert not os.listdir(tmp_path)


def test_nothing_moves_if_an_input_would_be_replaced(tmp_path):
    (tmp_path / "b.txt").write_text("old")
    with pytest.raises(AltiDemError, match="also an input"):
        fill(tmp_path, [tmp_path / "b.txt"])
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {"b.txt": "old"}


def test_a_file_is_not_taken_for_the_folder(tmp_path):
    (tmp_path / "models").write_text("old")
    with pytest.raises(AltiDemError, match="a folder is needed"):
        fill(tmp_path / "models")


@pytest.mark.parametrize("links", [True, False])
def test_a_failure_halfway_puts_every_old_file_back(tmp_path, monkeypatch, links):
    old = {"a.tif": "old", "a.tif.ovr": "old", "c.html": "old"}
    for name, text in old.items():
        (tmp_path / name).write_text(text)
    replace = os.replace

    def failing(source, target):
        if Path(source).name == "c.html" and Path(source).read_text() == "new":
            raise OSError("the drive went away")
        replace(source, target)

    def no_link(*paths):
        raise OSError("this file system has no links")

    monkeypatch.setattr(os, "replace", failing)
    if not links:
        monkeypatch.setattr(os, "link", no_link)
    with pytest.raises(AltiDemError, match=r"c\.html: the drive went away"), Publication() as publication:
        for name in ("a.tif", "b.json", "c.html"):
            Path(publication.file(tmp_path / name)).write_text("new")
        publication.publish()
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == old


def test_files_without_inodes_are_told_apart(tmp_path, monkeypatch):
    for name in "ab":
        (tmp_path / name).touch()
    stat = os.stat
    monkeypatch.setattr(os, "stat", lambda *a, **k: os.stat_result((stat(*a, **k)[0], 0, *stat(*a, **k)[2:])))
    assert not same_file(tmp_path / "a", tmp_path / "b")
    assert same_file(tmp_path / "a", tmp_path / "." / "a")


def test_a_file_that_a_scanner_holds_for_a_moment_is_published_and_cleared_away(tmp_path, monkeypatch):
    refusals = {}

    def scanned(action):
        def held(path, *more, **options):
            refusals[action, path] = refusals.get((action, path), 0) + 1
            if refusals[action, path] <= 2:
                raise PermissionError(13, "another process has the file open")
            return action(path, *more, **options)

        return held

    for name in ("rename", "replace", "remove", "unlink"):
        monkeypatch.setattr(os, name, scanned(getattr(os, name)))
    write_text(tmp_path / "result.json", "old")
    write_text(tmp_path / "result.json", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"]

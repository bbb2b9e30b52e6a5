"""Which files a journal's folder keeps, and who may read them."""

import os
import random
import stat

import pytest

from feeds.journal.files import journals_in
from feeds.journal.settings import MEGABYTE
from tests.support.logs import new_bid
from tests.support.recorded import logged_on, rotate

TIGHT = {"rotate_mb": 1, "keep_mb": 2}


@pytest.fixture(autouse=True)
def _umask_of_the_unit():
    before = os.umask(0o007)
    yield
    os.umask(before)


def earlier_file(folder, year, size):
    path = folder / f"fxagg-{year}0101T000000.000000000Z.fxj"
    path.write_bytes(bytes(size))
    return path


def fill_a_file(rig):
    """Return the file that was filled, once the next has started."""
    rig.advance(1)
    filled, generator = rig.journal.writer.path, random.Random(1)
    while rig.journal.writer.path == filled:
        rig.send(new_bid(1, "1.1", "262={id}") + "|9999=" + generator.randbytes(100_000).hex())
        rig.advance(1)
    return filled


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_a_rotation_by_size_keeps_the_file_that_has_just_closed(tmp_path):
    rig = logged_on(tmp_path, TIGHT)
    for _ in range(2):
        filled = fill_a_file(rig)
        assert journals_in(tmp_path) == [filled, rig.journal.writer.path]
    rig.finish()


def test_the_file_that_has_just_closed_is_kept_though_the_clock_was_once_ahead(tmp_path):
    earlier_file(tmp_path, 2200, 10)
    rig = logged_on(tmp_path, TIGHT)
    assert fill_a_file(rig) in rig.finish()


def test_a_restart_keeps_the_last_runs_last_file_whatever_its_size(tmp_path):
    _, last = (earlier_file(tmp_path, year, MEGABYTE + 1) for year in (2000, 2001))
    assert logged_on(tmp_path, TIGHT).finish()[:-1] == [last]


def test_a_file_that_a_crash_left_empty_does_not_count_as_the_last(tmp_path):
    last = earlier_file(tmp_path, 2000, MEGABYTE + 1)
    earlier_file(tmp_path, 2001, 0)
    assert last in logged_on(tmp_path, TIGHT).finish()


def test_after_a_stop_longer_than_keep_days_the_last_file_stays_until_the_next_closes(tmp_path):
    older, last = (earlier_file(tmp_path, year, 10) for year in (2000, 2001))
    for path in (older, last):
        os.utime(path, (0, 0))
    rig = logged_on(tmp_path, {"rotate_minutes": 1})
    rig.advance(1)
    assert (older.exists(), last.exists()) == (False, True)
    rotate(rig)
    assert last not in rig.finish()


def test_new_folders_and_files_are_for_the_daemons_user_alone(tmp_path):
    before = mode(tmp_path)
    [file] = logged_on(tmp_path / "above" / "journal").finish()
    assert [mode(each) for each in (file, *file.parents[:3])] == [0o600, 0o700, 0o700, before]


@pytest.mark.parametrize(("found", "left"), [(0o770, 0o700), (0o750, 0o750), (0o1777, 0o1777)])
def test_a_folder_as_the_first_releases_unit_left_it_is_closed_and_no_other(tmp_path, found, left):
    tmp_path.chmod(found)
    [file] = logged_on(tmp_path).finish()
    assert (mode(tmp_path), mode(file)) == (left, 0o600)


@pytest.mark.parametrize(("own_group", "expected"), [(True, 0o600), (False, 0o640)])
def test_a_setgid_folder_shares_its_files_only_with_a_group_that_is_not_the_daemons(
    tmp_path, monkeypatch, own_group, expected
):
    tmp_path.chmod(0o2750)
    monkeypatch.setattr(os, "getegid", lambda: tmp_path.stat().st_gid + (not own_group))
    [file] = logged_on(tmp_path).finish()
    assert (mode(tmp_path), mode(file)) == (0o2750, expected)

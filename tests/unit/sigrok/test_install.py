"""Installing and removing decoders, with the command killed at each point in turn."""

import contextlib
import itertools
import json
import os
import shutil
from pathlib import Path

import pytest

from hil.errors import InputError
from hil.sigrok import install as installer
from tests.support.commands import hil
from tests.support.paths import ROOT

OLD = {"lamp": {"__init__.py": "# old", "pd.py": "# old", "dropped.py": "# old"}}
NEW = {"lamp": {"__init__.py": "# new", "pd.py": "# new", "added.py": "# new"}}
NEWER = {"lamp": {"__init__.py": "# newer", "pd.py": "# newer"}}


class Killed(BaseException):
    pass


@pytest.fixture(autouse=True)
def one_shipped_decoder(tmp_path_factory, monkeypatch):
    source = tmp_path_factory.mktemp("shipped") / "bus"
    source.mkdir()
    (source / "pd.py").write_text("# bus")
    monkeypatch.setattr(installer, "_shipped_decoders", lambda: [source])


def completes(command, allowed):
    """Run a command that dies after so many changes to the disk.

    As after SIGKILL, no clean-up works.
    """
    changes = itertools.count()

    def until_killed(change):
        def attempt(*arguments, **options):
            if next(changes) >= allowed:
                raise Killed
            return change(*arguments, **options)

        return attempt

    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(Killed):
        for name in ("mkdir", "replace", "unlink", "rmdir"):
            patch.setattr(os, name, until_killed(getattr(os, name)))
        command()
        return True
    return False


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_text()
        for path in folder.rglob("*")
        if path.is_file()
    }


def interrupted_states(tmp_path, before, command):
    """Yield a decoder folder for each point at which the command can die.

    Each has a user's decoder too.
    """
    for allowed in itertools.count():
        folder = tmp_path / str(allowed)
        (folder / "mine").mkdir(parents=True)
        (folder / "mine/pd.py").write_text("# mine")
        if before:
            installer.install(folder, before)
        if completes(lambda folder=folder: command(folder), allowed):
            assert allowed > 3
            return
        yield folder


INTERRUPTED = {
    "first install": (None, lambda folder: installer.install(folder, NEW)),
    "upgrade": (OLD, lambda folder: installer.install(folder, NEW)),
    "uninstall": (OLD, lambda folder: list(installer.uninstall(folder))),
}


@pytest.mark.parametrize("case", INTERRUPTED)
def test_an_install_after_an_interruption_is_whole(tmp_path, case):
    installer.install(tmp_path / "clean", NEWER)
    wanted = {**contents(tmp_path / "clean"), "mine/pd.py": "# mine"}
    for folder in interrupted_states(tmp_path, *INTERRUPTED[case]):
        installer.install(folder, NEWER)
        assert contents(folder) == wanted


@pytest.mark.parametrize("case", INTERRUPTED)
def test_an_uninstall_after_an_interruption_leaves_only_the_users_files(tmp_path, case):
    for folder in interrupted_states(tmp_path, *INTERRUPTED[case]):
        list(installer.uninstall(folder))
        assert contents(folder) == {"mine/pd.py": "# mine"}


@pytest.mark.parametrize("case", INTERRUPTED)
def test_a_file_that_is_edited_after_an_interruption_is_kept(tmp_path, case):
    for folder in interrupted_states(tmp_path, *INTERRUPTED[case]):
        (folder / "lamp").mkdir(exist_ok=True)
        (folder / "lamp/pd.py").write_text("# edited")
        with pytest.raises(InputError, match="Move it away"):
            installer.install(folder, NEWER)
        list(installer.uninstall(folder))
        assert (folder / "lamp/pd.py").read_text() == "# edited"


def test_an_install_that_left_no_receipt_does_not_block_the_next(tmp_path):
    installer.install(tmp_path, NEW)
    (tmp_path / "lamp" / installer.RECEIPT).unlink()
    assert "lamp" in installer.install(tmp_path, NEW)


def test_a_note_that_outlived_an_uninstall_does_not_block_an_install(tmp_path):
    installer.install(tmp_path, OLD)
    (tmp_path / "lamp/notes.txt").write_text("mine")
    list(installer.uninstall(tmp_path))
    installer.install(tmp_path, NEW)
    assert (tmp_path / "lamp/notes.txt").read_text() == "mine"


def test_nothing_is_written_through_a_link(tmp_path):
    installer.install(tmp_path / "decoders", OLD)
    linked = Path(shutil.move(tmp_path / "decoders/lamp/pd.py", tmp_path / "pd.py"))
    (tmp_path / "decoders/lamp/pd.py").symlink_to(linked)
    with pytest.raises(InputError):
        installer.install(tmp_path / "decoders", NEW)
    assert linked.read_text() == "# old"


def test_a_later_receipt_is_refused(tmp_path):
    installer.install(tmp_path, OLD)
    (tmp_path / "lamp" / installer.RECEIPT).write_text(json.dumps({"schema": 2}))
    with pytest.raises(InputError, match="later aat-hil"):
        installer.install(tmp_path, NEW)


def test_two_parts_may_not_share_a_decoders_id(tmp_path):
    text = (ROOT / "examples/own_chip/glowworm/datasheet.toml").read_text()
    (tmp_path / "datasheet.toml").write_text(f"{text}\n[parts.glow-a]\n[parts.glow_a]\n")
    done = hil("decoders", "install", "--dir", tmp_path / "decoders", "--chip-path", tmp_path)
    assert "both be the decoder glow_a" in done.stderr


def test_a_file_in_place_of_the_decoder_folder_is_named_as_such(tmp_path):
    (tmp_path / "decoders").write_text("mine")
    with pytest.raises(InputError, match="decoders is not a folder"):
        installer.install(tmp_path / "decoders")


def test_an_upgrade_leaves_no_compiled_copy_of_an_old_module(tmp_path):
    installer.install(tmp_path, OLD)
    (tmp_path / "lamp/__pycache__").mkdir()
    (tmp_path / "lamp/__pycache__/gone.cpython-34.pyc").touch()
    installer.install(tmp_path, NEW)
    assert not (tmp_path / "lamp/__pycache__").exists()

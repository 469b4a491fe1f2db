"""Where `hil decoders` installs, and what it leaves alone."""

import os

from hil.sigrok import decoder_folders
from tests.support.commands import hil, run


def test_the_user_folder_on_each_system():
    assert (
        decoder_folders.user_folder("win32", {"LOCALAPPDATA": "C:/Local"}).as_posix()
        == "C:/Local/libsigrokdecode/decoders"
    )
    assert (
        decoder_folders.user_folder("darwin", {})
        .as_posix()
        .endswith("/.local/share/libsigrokdecode/decoders")
    )


def test_install_overwrites_nothing_that_is_not_ours(tmp_path):
    (tmp_path / "s2cwire").mkdir()
    (tmp_path / "s2cwire" / "pd.py").write_text("someone else's")
    done = hil("decoders", "install", "--dir", tmp_path)
    assert done.returncode == 2
    assert "s2cwire" in done.stderr
    assert [(path.name, path.read_text()) for path in tmp_path.rglob("*.*")] == [
        ("pd.py", "someone else's")
    ]


def test_install_knows_a_flatpak_a_snap_and_dsview(tmp_path):
    for folder in (
        ".var/app/org.sigrok.PulseView",
        "snap/pulseview/current",
        "bin",
        "share/libsigrokdecode4DSL/decoders",
    ):
        (tmp_path / folder).mkdir(parents=True)
    environment = {
        **os.environ,
        "HOME": str(tmp_path),
        "XDG_DATA_HOME": "",
        "PATH": f"{tmp_path}/bin:{os.environ['PATH']}",
    }

    def installed(*options):
        done = run("hil", "decoders", *options, env=environment)
        return done, sorted(
            path.relative_to(tmp_path).parts[0] for path in tmp_path.rglob("aat1402/pd.py")
        )

    assert "DSView was not found" in installed("install", "--host", "dsview")[0].stderr
    (tmp_path / "bin/DSView").touch(0o755)
    done, places = installed("install")
    assert places == [".local", ".var", "snap"]
    assert "--host dsview" in done.stderr
    assert installed("install", "--host", "dsview")[1] == [".local", ".var", "share", "snap"]
    assert installed("uninstall")[1] == ["share"]

"""The built package, in environments of its own and away from the checkout."""

import os
import shutil
import sys
import zipfile
from pathlib import Path

import pytest

from hil.sigrok.assemble import complete_decoders
from tests.support.commands import run, tool
from tests.support.paths import ROOT


def succeed(*command, **options):
    done = run(*command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Return a folder with a repository of the working tree, its sdist, and the sdist's wheel."""
    home = tmp_path_factory.mktemp("package")
    for name in succeed(
        tool("git"), "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT
    ).splitlines():
        if (ROOT / name).is_file():
            (home / "git" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, home / "git" / name)
    author = [
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.invalid",
        "-c",
        "commit.gpgsign=false",
    ]
    for command in (["init"], ["add", "."], [*author, "commit", "-m", "test"]):
        succeed("git", *command, cwd=home / "git")
    succeed(sys.executable, "-m", "build", "--outdir", home / "dist", home / "git")
    return home


def test_the_wheel_adds_one_name(home):
    [wheel] = home.glob("dist/*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {"hil"}
    assert "hil/py.typed" in names


def test_the_wheel_has_each_decoder_complete(home):
    [wheel] = home.glob("dist/*.whl")
    archive = zipfile.ZipFile(wheel)
    packed = {
        name: archive.read(name).decode()
        for name in archive.namelist()
        if name.startswith("hil/decoders/")
    }
    assert packed == {
        f"hil/decoders/{decoder}/{name}": text
        for decoder, files in complete_decoders(ROOT / "decoders").items()
        for name, text in files.items()
    }


def test_each_way_of_installing_works(home, tmp_path):
    """One environment serves all three, as its dependencies take most of the time.

    HIL_PYTHON picks its Python.
    """
    succeed(os.environ.get("HIL_PYTHON", sys.executable), "-m", "venv", home / "venv")
    scripts = home / "venv/bin"
    options = {"cwd": tmp_path, "env": {**os.environ, "XDG_DATA_HOME": str(tmp_path)}}
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for source in (f"git+file://{home}/git", *home.glob("dist/*.tar.gz"), *home.glob("dist/*.whl")):
        succeed(scripts / "pip", "uninstall", "--quiet", "--yes", "aat-hil")
        succeed(scripts / "pip", "install", "--quiet", "--no-compile", source)
        assert "warning" not in succeed(
            scripts / "hil", "test", "aat3195-3", "--nominal", "--", "-n0", **options
        )
        capture = ROOT / "captures/aat1236_good.sr"
        assert "Verdict: pass" in succeed(
            scripts / "hil", "check", capture, "--chip", "aat1236", "--html", "a.html", **options
        )
        succeed(scripts / "hil", "decoders", "install", **options)
        assert Path(
            succeed(scripts / "hil", "decoders", "path", **options).strip(), "s2cwire/pd.py"
        ).is_file()
        succeed(scripts / "hil", "decoders", "uninstall", **options)
    # A plain install must stay under 170 MB.
    # Bytecode and partly used disk blocks add 70 MB to this sum.
    files = [
        path for path in (home / "venv/lib").rglob("*") if path.is_file() and path.suffix != ".pyc"
    ]
    assert sum(path.stat().st_size for path in files) < 100e6
    tool("c++")
    assert "15 passed" in succeed(scripts / "pytest", "examples/firmware", **options)
    assert "1 passed" in succeed(scripts / "pytest", "examples/own_chip", **options)

"""Copying a run's files to another host, in the same layout, so that relative paths and tests' ids hold there too."""

import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hil.errors import BenchFault, InputError

FOLDER = "aat-hil-mirror"
_MOST_FILES, _MOST_BYTES = 5000, 100 << 20
_ARGUMENTS = ".hil-arguments"
_NEVER = ("__pycache__", "node_modules", "allure-results")


def send(
    gateway: Any,
    folder: str,
    wanted: Sequence[Path],
    outputs: Sequence[Path],
    arguments: Sequence[str],
) -> str:
    """Copy files and folders, but for `outputs`, and move the worker in. Gives the one argument that it then needs."""
    files: dict[str, bytes] = {}
    size = 0
    for path in _files_under(wanted, {each.resolve() for each in outputs}):
        size += path.stat().st_size
        if len(files) == _MOST_FILES or size > _MOST_BYTES:
            raise InputError(
                f"the tests' folder has over {_MOST_FILES:,} files or 100 MB to copy to each host; "
                "put a pytest.ini beside the tests"
            )
        files[_mirrored(path)] = path.read_bytes()
    files[_mirrored(Path(_ARGUMENTS))] = "\n".join(map(_relative, arguments)).encode()
    channel = gateway.remote_exec(f"from {__name__} import receive; receive(channel)")
    channel.send((folder, files, _mirrored(Path())))
    if problem := channel.receive():
        raise BenchFault(
            f"{gateway.spec.ssh.split()[-1]} cannot write to {folder}: {problem}. Give another `folder`"
        )
    channel.waitclose()
    return f"@{_ARGUMENTS}"


def receive(channel: Any) -> None:
    """The host's side. The folder is ours alone, so an earlier run's files are cleared from it."""
    name, files, start = channel.receive()
    folder = Path(name).expanduser()
    try:
        shutil.rmtree(folder, ignore_errors=True)
        for path, content in files.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_bytes(content)
        os.chdir(folder / start)
    except OSError as error:
        channel.send(error.strerror or str(error))
    else:
        channel.send("")


def _mirrored(path: Path) -> str:
    return "/".join(Path(os.path.abspath(path)).parts[1:])  # noqa: PTH100 (links stay as they were given)


def _relative(argument: str) -> str:
    """With an absolute path, alone or as an option's value, turned into one from the present folder."""
    option, equals, value = (
        argument.partition("=") if argument.startswith("-") else ("", "", argument)
    )
    return f"{option}{equals}{os.path.relpath(value)}" if Path(value).is_absolute() else argument


def _files_under(wanted: Sequence[Path], outputs: set[Path]) -> Iterator[Path]:
    """Hidden files and environments are left behind."""
    for root in dict.fromkeys(wanted):
        if root.is_file():
            yield root
        for folder, folders, names in os.walk(root):
            inner = {
                name: Path(folder, name)
                for name in folders
                if not name.startswith((".", FOLDER, *_NEVER))
            }
            folders[:] = [
                n
                for n, path in inner.items()
                if path.resolve() not in outputs and not (path / "pyvenv.cfg").exists()
            ]
            yield from (
                path
                for name in names
                if not name.startswith(".") and (path := Path(folder, name)).is_file()
            )

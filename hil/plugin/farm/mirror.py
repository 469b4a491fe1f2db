"""Copies a run's files to another host.

The copy has the same layout, so that relative paths and test ids are the same on both.
"""

import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hil.errors import BenchFault, InputError

FOLDER = "aat-hil-mirror"
# Our assumption: more than this means that the tests' root is a home folder or a whole repository.
_MOST_FILES = 5000
_MOST_BYTES = 100 << 20
_ARGUMENTS_FILE = ".hil-arguments"
_SKIPPED_FOLDERS = ("__pycache__", "node_modules", "allure-results")


def send(
    gateway: Any,
    folder: str,
    wanted: Sequence[Path],
    outputs: Sequence[Path],
    arguments: Sequence[str],
) -> str:
    """Copy the `wanted` files and folders, except `outputs`, and move the worker into the copy.

    pytest's `arguments` are sent as a file. Return the one argument that makes pytest read it.
    """
    files = _read_files(wanted, outputs)
    arguments_text = "\n".join(_made_relative(argument) for argument in arguments)
    files[_path_in_copy(Path(_ARGUMENTS_FILE))] = arguments_text.encode()
    working_directory = _path_in_copy(Path())

    channel = gateway.remote_exec(f"from {__name__} import receive; receive(channel)")
    channel.send((folder, files, working_directory))
    problem = channel.receive()
    if problem:
        host = gateway.spec.ssh.split()[-1]
        raise BenchFault(f"{host} cannot write to {folder}: {problem}. Give another `folder`")
    channel.waitclose()
    return f"@{_ARGUMENTS_FILE}"


def receive(channel: Any) -> None:
    """Write what `send` sent, on the host. An earlier run's files are removed first."""
    folder_name, files, working_directory = channel.receive()
    folder = Path(folder_name).expanduser()
    try:
        shutil.rmtree(folder, ignore_errors=True)
        for path, content in files.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_bytes(content)
        os.chdir(folder / working_directory)
    except OSError as error:
        channel.send(error.strerror or str(error))
    else:
        channel.send("")


def _read_files(wanted: Sequence[Path], outputs: Sequence[Path]) -> dict[str, bytes]:
    """Return the content of each file to copy, by its path in the copy."""
    files: dict[str, bytes] = {}
    total_bytes = 0
    for path in _files_under(wanted, {output.resolve() for output in outputs}):
        total_bytes += path.stat().st_size
        if len(files) == _MOST_FILES or total_bytes > _MOST_BYTES:
            raise InputError(
                f"the tests' folder has over {_MOST_FILES:,} files or 100 MB to copy to each host; "
                "put a pytest.ini beside the tests"
            )
        files[_path_in_copy(path)] = path.read_bytes()
    return files


def _path_in_copy(path: Path) -> str:
    """Return the absolute path without its root: "/lab/test_a.py" gives "lab/test_a.py"."""
    absolute = Path(os.path.abspath(path))  # noqa: PTH100 (`resolve` would follow links)
    return "/".join(absolute.parts[1:])


def _made_relative(argument: str) -> str:
    """Make an absolute path relative, whether it is the argument or an option's value."""
    prefix = ""
    value = argument
    if argument.startswith("-"):
        option, equals, value = argument.partition("=")
        prefix = option + equals
    if not Path(value).is_absolute():
        return argument
    return prefix + os.path.relpath(value)


def _files_under(wanted: Sequence[Path], outputs: set[Path]) -> Iterator[Path]:
    """Yield the files to copy, leaving out hidden files, outputs and virtual environments."""
    for root in dict.fromkeys(wanted):
        if root.is_file():
            yield root
        for folder, subfolders, names in os.walk(root):
            # os.walk enters only the folders that stay in this list.
            subfolders[:] = [name for name in subfolders if _is_copied(Path(folder, name), outputs)]
            for name in names:
                path = Path(folder, name)
                if not name.startswith(".") and path.is_file():
                    yield path


def _is_copied(folder: Path, outputs: set[Path]) -> bool:
    if folder.name.startswith((".", FOLDER, *_SKIPPED_FOLDERS)):
        return False
    return folder.resolve() not in outputs and not (folder / "pyvenv.cfg").exists()

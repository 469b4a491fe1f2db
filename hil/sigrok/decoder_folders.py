"""Where each program that runs sigrok decoders looks for them."""

import os
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path

from hil.errors import InputError

HOSTS = ("pulseview", "flatpak", "snap", "dsview")
_DECODERS = Path("libsigrokdecode", "decoders")
_ABSENT = {
    "flatpak": "no Flatpak of PulseView has run here; start it once",
    "snap": "no snap of PulseView has run here; start it once",
    "dsview": "DSView was not found; put it on the PATH",
}


def user_folder(platform: str = sys.platform, environment: Mapping[str, str] = os.environ) -> Path:
    """Return the decoder folder in GLib's user data folder, which macOS places as Linux does."""
    if data_home := environment.get("XDG_DATA_HOME"):
        return data_home / _DECODERS
    if platform != "win32":
        return Path.home() / ".local" / "share" / _DECODERS
    if app_data := environment.get("LOCALAPPDATA"):
        return app_data / _DECODERS
    return Path.home() / "AppData" / "Local" / _DECODERS


def found_folders() -> dict[str, Path]:
    """Return the decoder folder of each program on this computer, by its name in `HOSTS`."""
    folders = {"pulseview": user_folder()}
    # A Flatpak and a snap each have a data folder of their own.
    flatpak = Path.home() / ".var/app/org.sigrok.PulseView"
    if flatpak.is_dir():
        folders["flatpak"] = flatpak / "data" / _DECODERS
    snaps = sorted(Path.home().glob("snap/*pulseview*/current"))
    if snaps:
        folders["snap"] = snaps[0] / ".local/share" / _DECODERS
    dsview = _dsview_folder()
    if dsview:
        folders["dsview"] = dsview
    return folders


def folder_of(host: str) -> Path:
    """Return one program's decoder folder, or raise InputError if the program is not installed."""
    folders = found_folders()
    if host not in folders:
        raise InputError(f"{_ABSENT[host]}, or give its decoders' folder with --dir")
    return folders[host]


def _dsview_folder() -> Path | None:
    """Return the decoder folder beside DSView's program. DSView reads no folder of the user's."""
    on_path = [shutil.which(name) for name in ("DSView", "dsview")]
    programs = [Path(path).resolve() for path in on_path if path]
    programs.append(Path("/Applications/DSView.app/Contents/MacOS/DSView"))
    program_files = os.environ.get("ProgramFiles")  # noqa: SIM112 (Windows spells it so)
    if program_files is not None:
        programs.append(Path(program_files, "DSView", "DSView.exe"))

    places = ("decoders", "../share/DSView/decoders", "../share/libsigrokdecode4DSL/decoders")
    for program in filter(Path.is_file, programs):
        for place in places:
            folder = (program.parent / place).resolve()
            if folder.is_dir():
                return folder
    return None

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
    """GLib's user data folder, which on macOS is the same as on Linux."""
    if platform == "win32":
        base = (
            environment.get("XDG_DATA_HOME")
            or environment.get("LOCALAPPDATA")
            or Path.home() / "AppData" / "Local"
        )
    else:
        base = environment.get("XDG_DATA_HOME") or Path.home() / ".local" / "share"
    return base / _DECODERS


def found_folders() -> dict[str, Path]:
    """That of each host which is on this computer. A Flatpak and a snap have a data folder of their own."""
    home = Path.home()
    flatpak = home / ".var/app/org.sigrok.PulseView"
    snaps = sorted(home.glob("snap/*pulseview*/current"))
    folders = {
        "pulseview": user_folder(),
        "flatpak": flatpak / "data" / _DECODERS if flatpak.is_dir() else None,
        "snap": snaps[0] / ".local/share" / _DECODERS if snaps else None,
        "dsview": _dsview_folder(),
    }
    return {host: folder for host, folder in folders.items() if folder}


def folder_of(host: str) -> Path:
    """That of one host, which must be here."""
    if not (folder := found_folders().get(host)):
        raise InputError(f"{_ABSENT[host]}, or give its decoders' folder with --dir")
    return folder


def _dsview_folder() -> Path | None:
    """DSView reads no folder of the user's, but only the one beside its program."""
    programs = [
        Path(path).resolve() for name in ("DSView", "dsview") if (path := shutil.which(name))
    ]
    programs += [Path("/Applications/DSView.app/Contents/MacOS/DSView")]
    programs += [
        Path(os.environ[key], "DSView", "DSView.exe")
        for key in ("ProgramFiles",)
        if key in os.environ
    ]
    places = ("decoders", "../share/DSView/decoders", "../share/libsigrokdecode4DSL/decoders")
    folders = (
        (program.parent / place).resolve()
        for program in programs
        if program.is_file()
        for place in places
    )
    return next((folder for folder in folders if folder.is_dir()), None)

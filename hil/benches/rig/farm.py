"""A farm of rigs, with labgrid as the lock. Only its command is used, so it may live in an environment of its own."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

from msgspec import Meta

from hil.benches.rig.safety import do_all
from hil.chips.schema import StrictTable
from hil.errors import BenchFault
from hil.trace.quantity import parse

_COMMAND_DEADLINE = 30
# These go into a command line, so none may begin with a hyphen or hold what a shell would read.
_HOST = r"^(\w[\w.@-]*)?$"
_PATH = r"^(?!.*//)([\w./~][\w./~+-]*)?$"


class NoneFree(BenchFault):
    """No place came free in time."""


class PlaceTable(StrictTable, frozen=True, kw_only=True):
    """With no `host`, it is that of the place's own tag `host`, or else this computer."""

    bench: str
    host: Annotated[str, Meta(pattern=_HOST)] = ""
    python: Annotated[str, Meta(pattern=_PATH)] = ""
    folder: Annotated[str, Meta(pattern=_PATH)] = ""


@dataclass(frozen=True)
class Place:
    """One that is reserved. On its `host`, `python` has aat-hil, and a run's files go under `folder`."""

    name: str
    host: str
    python: str
    folder: str


class FarmFile(StrictTable, frozen=True, kw_only=True):
    """`places` gives the bench file of each place. `python` and `folder` are for those on other hosts."""

    kind: Literal["farm"]
    part: str
    coordinator: str
    tags: Annotated[dict[str, str], Meta(min_length=1)]
    places: Annotated[dict[str, str | PlaceTable], Meta(min_length=1)]
    wait: str = "600 s"
    client: str = "labgrid-client"
    python: Annotated[str, Meta(pattern=_PATH)] = "python3"
    folder: Annotated[str, Meta(pattern=_PATH)] = "~/.cache"
    ssh_config: str = ""

    def place(self, name: str) -> PlaceTable:
        """A place's table, which the file may give as its bench file alone."""
        given = self.places[name]
        return PlaceTable(bench=given) if isinstance(given, str) else given


class Farm:
    """A labgrid coordinator, on which this process is a user of its own."""

    def __init__(self, file: FarmFile) -> None:
        self._file = file
        if not shutil.which(file.client):
            raise BenchFault(
                f"{file.client} is not on the PATH; install labgrid in its own environment, and give `client`"
            )
        # Places belong to a user, and every worker must be another one.
        self._environment = {
            **os.environ,
            "LG_USERNAME": f"hil-{os.getpid()}",
            "LG_HOSTNAME": socket.gethostname(),
        }

    @cached_property
    def hosts(self) -> dict[str, str]:
        """That of each place which is on another computer."""
        listing = re.split(r"(?m)^Place '(.*)':$", self._call("-v", "places"))
        tags = (
            re.search(r"(?m)^\s*tags: (?:.*[, ])?host=([^,\s]+)", text) for text in listing[2::2]
        )
        tagged = {name: tag[1] for name, tag in zip(listing[1::2], tags, strict=True) if tag}
        hosts = {
            name: self._file.place(name).host or tagged.get(name, "") for name in self._file.places
        }
        for name in (name for name, host in hosts.items() if not re.match(_HOST, host)):
            raise BenchFault(f"the tag host={hosts[name]} of the place {name} is no host's name")
        return {name: host for name, host in hosts.items() if host}

    @contextlib.contextmanager
    def reserved(self, wait: float | None = None) -> Iterator[Place]:
        """A place that is ours until the block ends. By default it waits for as long as the file says."""
        tags = [f"{key}={value}" for key, value in self._file.tags.items()]
        if len(self._file.places) == 1:  # labgrid gives each place its name as a tag.
            tags += [f"name={name}" for name in self._file.places if "name" not in self._file.tags]
        token = self._call("reserve", "--shell", *tags).strip().rpartition("=")[2]
        try:
            try:
                # Its own --wait has no deadline.
                self._call("wait", token, deadline=wait or parse(self._file.wait, "s"))
            except subprocess.TimeoutExpired:
                raise NoneFree(
                    f"no rig with {' '.join(tags)} came free in {self._file.wait}; try `hil bench unlock`"
                ) from None
            # A place whose exporter is down is allocated all the same, so this is the real check.
            place = re.search(r"acquired place (\S+)", self._call("-p", f"+{token}", "acquire"))
            if not place or place[1] not in self._file.places:
                raise BenchFault(
                    f"the farm gave the place {place[1] if place else '?'}, which has no bench file under `places`"
                )
            file, own = self._file, self._file.place(place[1])
            yield Place(
                place[1],
                self.hosts.get(place[1], ""),
                own.python or file.python,
                own.folder or file.folder,
            )
        finally:
            # Releasing alone would leave the place reserved.
            do_all(
                [
                    lambda: self._call("-p", f"+{token}", "release", check=False),
                    lambda: self._call("cancel-reservation", token, check=False),
                ]
            )

    def unlock(self, force: bool) -> Iterator[str]:
        """Free the places of runs on this host that have died; with `force`, whoever has them."""
        for place in self._file.places:
            shown = self._call("-p", place, "show")
            holder, token = (
                re.search(rf"^\s*{key}: (\S+)", shown, re.MULTILINE)
                for key in ("acquired", "reservation")
            )
            owner = holder[1] if holder and holder[1] != "None" else ""
            if owner and not force and not _has_died(owner):
                yield f"{place} is held by {owner}, which may still be running; --force takes it all the same"
                continue
            if owner:
                self._call("-p", place, "release-from", owner)
            if token and (owner or force):
                self._call("cancel-reservation", token[1], check=False)
            yield f"{place} was held by {owner}, and is free now" if owner else f"{place} is free"

    def _call(self, *arguments: str, deadline: float | None = None, check: bool = True) -> str:
        command = [self._file.client, "-x", self._file.coordinator, *arguments]
        started = time.monotonic()
        try:
            done = subprocess.run(
                command,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=deadline or _COMMAND_DEADLINE,
            )
        except subprocess.TimeoutExpired:
            if deadline:
                raise
            raise BenchFault(
                f"the coordinator {self._file.coordinator} did not answer in {time.monotonic() - started:.0f} s"
            ) from None
        if done.returncode and check:
            said = done.stderr.strip().splitlines() or ["no message"]
            raise BenchFault(
                f"labgrid at {self._file.coordinator} failed on {' '.join(arguments)}: {said[0]}"
            )
        return done.stdout


def _has_died(owner: str) -> bool:
    ours = re.fullmatch(rf"{re.escape(socket.gethostname())}/hil-(\d+)", owner)
    if not ours or os.name != "posix":
        return False
    try:
        os.kill(int(ours[1]), 0)  # Signal 0 only asks whether the process exists.
    except ProcessLookupError:
        return True
    except PermissionError:
        return False
    return False

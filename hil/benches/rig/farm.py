"""Reserving a rig from a farm, with a labgrid coordinator as the lock.

labgrid calls each rig a "place". Only its command-line client is used, so labgrid may be installed
in an environment of its own.
"""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Literal

from msgspec import Meta

from hil.benches.rig.safety import do_all
from hil.chips.schema import StrictTable
from hil.errors import BenchFault
from hil.trace.quantity import parse

_COMMAND_SECONDS = 30
# Hosts and paths go into command lines, so they may not begin with a hyphen or hold shell syntax.
_HOST = r"^(\w[\w.@-]*)?$"
_PATH = r"^(?!.*//)([\w./~][\w./~+-]*)?$"


class NoneFree(BenchFault):
    """No place came free in time."""


class PlaceTable(StrictTable, frozen=True, kw_only=True):
    """A table under [places].

    Without `host`, the rig is on the host in the place's labgrid tag `host`, or else on this one.
    """

    bench: str
    host: Annotated[str, Meta(pattern=_HOST)] = ""
    python: Annotated[str, Meta(pattern=_PATH)] = ""
    folder: Annotated[str, Meta(pattern=_PATH)] = ""


@dataclass(frozen=True)
class Place:
    """A reserved place. On its `host`, `python` has aat-hil, and runs keep files in `folder`."""

    name: str
    host: str
    python: str
    folder: str


class FarmFile(StrictTable, frozen=True, kw_only=True):
    """A farm's bench file.

    `places` gives the bench file of each place. `python` and `folder` are the defaults for places
    on other hosts.
    """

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
        """Return a place's table. The file may give only the name of its bench file instead."""
        given = self.places[name]
        return PlaceTable(bench=given) if isinstance(given, str) else given


class Farm:
    """A client of a labgrid coordinator. Each process appears there as a different user."""

    def __init__(self, file: FarmFile) -> None:
        self._file = file
        if not shutil.which(file.client):
            raise BenchFault(
                f"{file.client} is not on the PATH; install labgrid in its own environment, "
                "and give `client`"
            )
        # Places belong to a user, and every worker must be another one.
        self._environment = {
            **os.environ,
            "LG_USERNAME": f"hil-{os.getpid()}",
            "LG_HOSTNAME": socket.gethostname(),
        }

    @cached_property
    def hosts(self) -> dict[str, str]:
        """The host of each place that is on another computer."""
        tagged = self._tagged_hosts()
        hosts = {}
        for name in self._file.places:
            host = self._file.place(name).host or tagged.get(name, "")
            if not re.match(_HOST, host):
                raise BenchFault(f"the tag host={host} of the place {name} is no host's name")
            if host:
                hosts[name] = host
        return hosts

    def _tagged_hosts(self) -> dict[str, str]:
        """Return the value of the `host` tag of each place that has one."""
        # Splitting at the headings gives [preamble, name, details, name, details, ...].
        listing = re.split(r"(?m)^Place '(.*)':$", self._run_client("-v", "places"))
        hosts = {}
        for name, details in zip(listing[1::2], listing[2::2], strict=True):
            if tag := re.search(r"(?m)^\s*tags: (?:.*[, ])?host=([^,\s]+)", details):
                hosts[name] = tag[1]
        return hosts

    @contextlib.contextmanager
    def reserved(self, wait: float | None = None) -> Iterator[Place]:
        """Reserve a place until the block ends.

        Args:
            wait: The most seconds to wait for a free place. The default is the file's `wait`.

        Raises:
            NoneFree: No place came free in time.
            BenchFault: labgrid failed, or gave a place that the file does not list.
        """
        tags = [f"{key}={value}" for key, value in self._file.tags.items()]
        if len(self._file.places) == 1 and "name" not in self._file.tags:
            [name] = self._file.places
            tags.append(f"name={name}")  # labgrid gives each place its name as a tag.
        # The client prints "export LG_TOKEN=...".
        token = self._run_client("reserve", "--shell", *tags).strip().rpartition("=")[2]
        try:
            self._wait_for_allocation(token, tags, wait)
            yield self._acquire(token)
        finally:
            release = partial(self._run_client, "-p", f"+{token}", "release", check=False)
            # Releasing alone would leave the place reserved.
            cancel = partial(self._run_client, "cancel-reservation", token, check=False)
            do_all([release, cancel])

    def _wait_for_allocation(self, token: str, tags: list[str], wait: float | None) -> None:
        try:
            # The client's own `reserve --wait` has no deadline.
            self._run_client("wait", token, deadline=wait or parse(self._file.wait, "s"))
        except subprocess.TimeoutExpired:
            raise NoneFree(
                f"no rig with {' '.join(tags)} came free in {self._file.wait}; "
                "try `hil bench unlock`"
            ) from None

    def _acquire(self, token: str) -> Place:
        # labgrid allocates a place even if its exporter is down, so this is the real check.
        output = self._run_client("-p", f"+{token}", "acquire")
        acquired = re.search(r"acquired place (\S+)", output)
        name = acquired[1] if acquired else "?"
        if not acquired or name not in self._file.places:
            raise BenchFault(
                f"the farm gave the place {name}, which has no bench file under `places`"
            )
        table = self._file.place(name)
        return Place(
            name=name,
            host=self.hosts.get(name, ""),
            python=table.python or self._file.python,
            folder=table.folder or self._file.folder,
        )

    def unlock(self, force: bool) -> Iterator[str]:
        """Free the places of dead runs of this host, or with `force` all places.

        Yields a line of report for each place.
        """
        for place in self._file.places:
            details = self._run_client("-p", place, "show")
            owner = _field(details, "acquired")
            if owner == "None":
                owner = ""
            token = _field(details, "reservation")
            if owner and not force and not _has_died(owner):
                yield (
                    f"{place} is held by {owner}, which may still be running; "
                    "--force takes it all the same"
                )
                continue
            if owner:
                self._run_client("-p", place, "release-from", owner)
            if token and (owner or force):
                self._run_client("cancel-reservation", token, check=False)
            if owner:
                yield f"{place} was held by {owner}, and is free now"
            else:
                yield f"{place} is free"

    def _run_client(
        self, *arguments: str, deadline: float | None = None, check: bool = True
    ) -> str:
        """Run labgrid's client, and return its output. With `check`, a failure is a BenchFault.

        If the caller gives a `deadline`, it must handle subprocess.TimeoutExpired.
        """
        command = [self._file.client, "-x", self._file.coordinator, *arguments]
        started = time.monotonic()
        try:
            done = subprocess.run(
                command,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=deadline or _COMMAND_SECONDS,
            )
        except subprocess.TimeoutExpired:
            if deadline:
                raise
            raise BenchFault(
                f"the coordinator {self._file.coordinator} did not answer in "
                f"{time.monotonic() - started:.0f} s"
            ) from None
        if done.returncode and check:
            error_lines = done.stderr.strip().splitlines() or ["no message"]
            raise BenchFault(
                f"labgrid at {self._file.coordinator} failed on {' '.join(arguments)}: "
                f"{error_lines[0]}"
            )
        return done.stdout


def _field(details: str, key: str) -> str:
    """Return the first word after "key: " in the client's output, or ""."""
    found = re.search(rf"^\s*{key}: (\S+)", details, re.MULTILINE)
    return found[1] if found else ""


def _has_died(owner: str) -> bool:
    """Return whether a labgrid user is a run on this host whose process no longer exists."""
    local_run = re.fullmatch(rf"{re.escape(socket.gethostname())}/hil-(\d+)", owner)
    if not local_run or os.name != "posix":
        return False
    try:
        os.kill(int(local_run[1]), 0)  # Signal 0 only asks whether the process exists.
    except ProcessLookupError:
        return True
    except PermissionError:
        return False
    return False

"""Virtual rigs for tests, with faults and with changes to their bench files."""

import json
from contextlib import contextmanager
from unittest import mock

from hil import datasheet
from hil.benches.files import find_bench
from hil.benches.rig.locks import locked
from hil.chips.catalog import Catalog
from hil.chips.defects.lookup import find_defect
from hil.chips.models.base import Corner
from tests.support.paths import ROOT

SAFE = {"supply": 0, "enables": {"en": 0}, "relays": [], "forced": {}}
NO_SHIFTERS = ("level_shifters = true", "level_shifters = false")


def changed(folder, family, *changes, **simulation):
    """A virtual bench for the family's example rig, with each (old, new) text replaced in it."""
    text = (ROOT / f"fixtures/rig-{family}.toml").read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    (folder / "rig.toml").write_text(text)
    return virtual(folder, family, "rig.toml", **simulation)


def virtual(folder, family, rig=None, **simulation):
    simulation |= {"last_state": str(folder / "state.json"), "lock": str(folder)}
    settings = "".join(f"{key} = {json.dumps(value)}\n" for key, value in simulation.items())
    path = folder / "virtual.toml"
    path.write_text(
        f'schema = 1\nkind = "virtual"\nrigs.{family} = "{rig or "rig-" + family}"\n[simulation]\n{settings}'
    )
    return path


@contextmanager
def opened(path, part, defect=""):
    with find_bench(str(path), Catalog()).opened(
        datasheet(part), Corner.TYP, find_defect(datasheet(part), defect), {}
    ) as bench:
        yield bench


def expect_safe_and_free(folder):
    assert json.loads((folder / "state.json").read_text()) == SAFE
    config = find_bench("rig-aat1402", Catalog()).config
    with locked(
        mock.Mock(file=mock.Mock(lock=str(folder)), path=config.path, is_simulated=True), wait=0
    ):
        pass


def statuses(folder):
    return {
        json.loads(path.read_text())["status"]
        for path in (folder / "results").glob("*-result.json")
    }

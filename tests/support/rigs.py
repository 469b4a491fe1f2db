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
    """Write a virtual bench for a family's example rig, with each (old, new) text replaced."""
    text = (ROOT / f"fixtures/rig-{family}.toml").read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    (folder / "rig.toml").write_text(text)
    return virtual(folder, family, "rig.toml", **simulation)


def virtual(folder, family, rig=None, **simulation):
    """Write a virtual bench's file, and return its path. It keeps its last state in `folder`."""
    rig = rig or f"rig-{family}"
    simulation |= {"last_state": str(folder / "state.json"), "lock": str(folder)}
    settings = "".join(f"{key} = {json.dumps(value)}\n" for key, value in simulation.items())
    path = folder / "virtual.toml"
    head = f'schema = 1\nkind = "virtual"\nrigs.{family} = "{rig}"\n'
    path.write_text(f"{head}[simulation]\n{settings}")
    return path


@contextmanager
def opened(path, part, defect=""):
    bench_file = find_bench(str(path), Catalog())
    seeded_defect = find_defect(datasheet(part), defect)
    with bench_file.opened(datasheet(part), Corner.TYP, seeded_defect, {}) as bench:
        yield bench


def expect_safe_and_free(folder):
    """Assert that a virtual rig was left switched off, and that its lock can be taken."""
    assert json.loads((folder / "state.json").read_text()) == SAFE
    config = find_bench("rig-aat1402", Catalog()).config
    same_lock = mock.Mock(file=mock.Mock(lock=str(folder)), path=config.path, is_simulated=True)
    with locked(same_lock, wait=0):
        pass


def statuses(folder):
    """Return the statuses in a run's Allure results."""
    paths = (folder / "results").glob("*-result.json")
    return {json.loads(path.read_text())["status"] for path in paths}

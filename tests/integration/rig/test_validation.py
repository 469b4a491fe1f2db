"""Bench files that 609ae94 opened still open, with a warning.

So do files with keys that have no effect.
"""

import pytest

from hil.benches.files import find_bench
from hil.chips.catalog import Catalog
from hil.errors import InputError, MissingCapability
from tests.support.commands import run
from tests.support.rigs import opened, virtual

RIG = """schema = 1
kind = "rig"
part = "aat1402"
[ports.main]
url = "ftdi://ftdi:232h:A/1"
pins = { en = 1, marker = 4 }
[analyzer]
channels = { en = 0, marker = 2 }
"""


def output(table, host, limit="1 A", more=""):
    return (
        f'[{table}]\nresource = "TCPIP0::{host}.example::5025::SOCKET"\n'
        f'accuracy = "0.1 %"\noffset = "5 mV"\ncurrent_limit = "{limit}"\n{more}\n'
    )


SHARED_OUTPUT = output("supply", "psu") + output("sources.OVP", "psu")
SOURCE_WITH_NO_RELAY = output("sources.en", "smu")
RELEASED = {
    "analyzer.samplerate`: with these channels kingst": (
        'driver = "kingst-la2016"\nsample_bytes = 2\n'
    ),
    "analyzer.samplerate`: with these channels saleae": (
        'driver = "saleae-logic16"\ncommand = ["mine"]\n'
    ),
    "analyzer.samplerate`: with these channels fx2lafw": "sample_bytes = 2\n",
    "supply.current_limit": output("supply", "psu", limit="0 A"),
    "supply.channel": output("supply", "psu", more="channel = -1"),
    "sources.OVP.channel": SHARED_OUTPUT,
    "sources.en`: en is driven": SOURCE_WITH_NO_RELAY,
    "sources.OVP.voltage": output("sources.OVP", "smu", more='voltage = "1 V"'),
    "ports.more.frequency": '[ports.more]\nurl = "ftdi://ftdi:232h:B/1"\nfrequency = "1 MHz"\n',
}
UNUSED = {
    "supply.nodes": output("supply", "psu", more='nodes = ["IN"]'),
    "ports.more.board": '[ports.more]\nurl = "ftdi://ftdi:232h:B/1"\nboard = { "rset=15k" = 3 }\n',
}


def write_rig(folder, tables):
    path = folder / "rig.toml"
    path.write_text(RIG + tables)
    return path


@pytest.mark.parametrize("key", RELEASED | UNUSED)
def test_it_opens_with_a_warning_that_names_the_key(tmp_path, key):
    with pytest.warns(UserWarning, match=key):
        bench = find_bench(str(write_rig(tmp_path, (RELEASED | UNUSED)[key])), Catalog())
    assert bench.configured(bench.fitted([])[0], {}).part == "aat1402"


@pytest.mark.filterwarnings("ignore:.*same output")
def test_one_output_with_two_uses_is_never_driven(tmp_path):
    write_rig(tmp_path, SHARED_OUTPUT)
    with (
        pytest.raises(InputError, match="same output"),
        opened(virtual(tmp_path, "aat1402", "rig.toml"), "aat1402"),
    ):
        pass


@pytest.mark.filterwarnings("ignore:.*driven by an adapter")
def test_a_source_never_fights_the_adapter(tmp_path):
    write_rig(tmp_path, SOURCE_WITH_NO_RELAY)
    with (
        opened(virtual(tmp_path, "aat1402", "rig.toml"), "aat1402") as bench,
        bench.fresh(),
        pytest.raises(MissingCapability, match="fight the adapter"),
    ):
        bench.force("en", 1.0)


@pytest.mark.filterwarnings("ignore:.*switch under power")
def test_the_board_is_never_switched_under_power(tmp_path):
    write_rig(tmp_path, UNUSED["ports.more.board"])
    with (
        opened(virtual(tmp_path, "aat1402", "rig.toml"), "aat1402") as bench,
        pytest.raises(MissingCapability),
        bench.fresh(rset="15k"),
    ):
        pass


@pytest.mark.slow
def test_strings_that_cannot_be_regulated_are_a_warning_in_a_file_and_refused_in_an_option(
    tmp_path,
):
    path = tmp_path / "old.toml"
    path.write_text('schema = 1\nkind = "emulator"\npart = "aat1236"\n[board]\nstring = "17.8 V"\n')
    narrow = ("--nominal", "--", "-k", "shutdown")
    from_file = run("hil", "test", "--bench", path, *narrow)
    assert from_file.returncode == 0
    assert "cannot regulate" in " ".join((from_file.stdout + from_file.stderr).split())
    assert run("hil", "test", "aat1236", "--set", "string=17.8V", *narrow).returncode == 2

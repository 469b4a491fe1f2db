"""No rig powers a board that is past its part's ratings, by whichever way the value comes."""

from unittest import mock

import pytest

from hil import Refused, datasheet
from hil.benches.files import find_bench
from hil.benches.tools.commissioning import survey
from hil.benches.tools.recording import record
from hil.chips.catalog import Catalog
from hil.chips.models.base import Led
from hil.errors import InputError, MissingCapability
from tests.support.commands import hil, run
from tests.support.rigs import changed, opened, virtual


def on_board(setting):
    return ("[board]\n", f"[board]\n{setting}\n")


@pytest.fixture
def _nothing_is_opened():
    with mock.patch(
        "hil.benches.rig.equipment.Equipment.steps", side_effect=AssertionError("it was opened")
    ):
        yield


@pytest.mark.usefixtures("_nothing_is_opened")
@pytest.mark.parametrize(
    ("part", "change", "message"),
    [
        ("aat1236", on_board('ovp_top = "470k"'), "reach 47.8 V"),
        ("aat1236", on_board('ovp_bottom = "4.7k"'), "rated for 28 V"),
        ("aat1236", on_board('rset = "10k"'), "rset of 10 k"),
        ("aat1236", ('"ovp_top=257k"', '"ovp_top=470k"'), "board.ovp_top=470k"),
        ("aat2822", on_board('avdd_bottom = "3k"'), "sets AVDD to"),
        ("aat2822", ('"vgh_top=295k"', '"vgh_top=400k"'), "sets VGH to"),
    ],
)
def test_a_file_past_a_rating_opens_but_drives_nothing(tmp_path, part, change, message):
    path = changed(tmp_path, part, change)
    bench = find_bench(str(path), Catalog())
    assert bench.configured(datasheet(part), {}).part == part
    with pytest.raises(InputError, match=message), opened(path, part):
        pass
    with pytest.raises(InputError, match=message):
        survey(bench, datasheet(part))


@pytest.mark.parametrize(
    "arguments",
    [("test", "aat1236", "--nominal"), ("shmoo", "aat1236", "--x", "t_low")],
    ids=["test", "shmoo"],
)
def test_a_setting_on_the_command_line_is_refused(tmp_path, arguments):
    narrow = ("--", "-k", "open_string") if arguments[0] == "test" else ()
    done = run(
        "hil", *arguments, "--bench", virtual(tmp_path, "aat1236"), "--set", "ovp_top=470k", *narrow
    )
    assert done.returncode == 2
    assert "reach 47.8 V" in done.stderr


def test_every_place_of_a_farm_is_checked(tmp_path):
    changed(tmp_path, "aat1236", on_board('ovp_top = "470k"'))
    path = tmp_path / "farm.toml"
    path.write_text(
        'schema = 1\nkind = "farm"\npart = "aat1236"\ncoordinator = "127.0.0.1:1"\n'
        'tags = { chip = "aat1236" }\nplaces = { a = "virtual.toml" }\n'
    )
    with pytest.raises(InputError, match=r"reach 47\.8 V"):
        find_bench(str(path), Catalog()).require_safe(datasheet("aat1236"), {})


def test_two_relays_that_are_safe_alone_are_refused_together(tmp_path):
    path = changed(
        tmp_path, "aat1236", ('"ovp_top=257k" = 11', '"ovp_top=257k" = 11, "ovp_bottom=9k" = 12')
    )
    with (
        opened(path, "aat1236") as bench,
        mock.patch.object(bench.backend.equipment, "power_on") as power_on,
    ):
        with (
            pytest.raises(Refused, match="rated for 28 V"),
            bench.fresh(ovp_top="257k", ovp_bottom="9k"),
        ):
            pass
        power_on.assert_not_called()


def test_no_string_is_opened_where_a_good_chip_may_pass_its_rating(tmp_path):
    with opened(virtual(tmp_path, "aat1236"), "aat1236") as bench:
        with (
            bench.fresh(ovp_top="257k"),
            pytest.raises(MissingCapability, match=r"may reach 28\.9 V"),
        ):
            bench.set_led("A1", Led.OPEN)
        with bench.fresh():
            bench.set_led("A1", Led.OPEN)
            assert "open.A1" in bench.backend.equipment.relays.energised


def test_the_aat2400s_own_divider_is_warned_of(tmp_path):
    bench = find_bench(str(changed(tmp_path, "aat2400", ('ovp_top = "402k"', ""))), Catalog())
    bench.require_safe(datasheet("aat2400"), {})
    [hazard] = bench.hazards(datasheet("aat2400"))
    assert "may reach 48.8 V" in hazard


def test_recording_drives_nothing_and_so_is_allowed(tmp_path):
    bench = find_bench(str(changed(tmp_path, "aat1236", on_board('ovp_top = "470k"'))), Catalog())
    assert record(tmp_path / "boot.sr", bench, None, 0.01).length == pytest.approx(0.01)


def test_the_emulator_takes_any_board():
    done = hil(
        "shmoo", "aat1236", "--x", "t_low", "--rows", "3", "--columns", "3", "--set", "ovp_top=470k"
    )
    assert done.returncode == 0

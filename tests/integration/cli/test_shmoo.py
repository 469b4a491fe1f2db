"""`hil shmoo` on the emulator and on a virtual rig."""

import pytest

from tests.support.commands import hil


def picture(done):
    return [line.partition("|")[2] for line in done.stdout.splitlines() if "|" in line]


def test_a_shmoo_shows_the_chips_margin_beside_the_box(tmp_path):
    done = hil(
        "shmoo", "aat1236", "--x", "t_low", "--y", "supply", "--html", tmp_path / "shmoo.html"
    )
    top, inside, *_, bottom = picture(done)
    assert done.returncode == 0
    assert "[" not in top
    assert "#" not in bottom
    assert inside.startswith(" .  .  .  .  .  #  # [#]")
    assert (tmp_path / "shmoo.html").read_text().count("<title>1.3 us, 2.7 V: works") == 1


@pytest.mark.parametrize(
    ("part", "timing", "defect", "against"),
    [
        ("aat1236", "t_su_sta", "i2c-t-su-sta-strict@hot", "temperature"),
        ("aat1236", "t_buf", "i2c-t-buf-strict", "supply"),
        ("aat1236", "t_su_sto", "i2c-t-su-sto-strict", "supply"),
        ("aat1402", "t_low", "s2c-t-low-strict@low-supply", "supply"),
        ("aat2401", "spi.t_high", "spi-t-high-strict", "supply"),
        ("aat2823", "frequency", "pwm-frequency-strict", "supply"),
    ],
)
def test_a_shmoo_fails_a_chip_inside_the_box_and_no_good_one(part, timing, defect, against):
    command = ["shmoo", part, "--x", timing, "--y", against, "--rows", 4, "--columns", 8]
    done = hil(*command, "--defect", defect)
    assert done.returncode == 1, done.stdout
    assert "[X]" in "".join(picture(done))
    assert [hil(*command, "--corner", corner).returncode for corner in ("min", "max")] == [0, 0]


def test_a_shmoo_on_a_rig_marks_what_it_cannot_make():
    done = hil(
        "shmoo",
        "aat1236",
        "--x",
        "t_su_dat",
        "--bench",
        "virtual",
        "--rows",
        3,
        "--columns",
        6,
        "--x-range",
        "40ns:400ns",
    )
    assert done.returncode == 0, done.stdout
    assert picture(done)[0].startswith("    "), done.stdout
    assert "[#]" in picture(done)[0]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--x", "t_lo"], 2, "did you mean t_low"),
        (["--x", "t_low", "--y-range", "2V:9V"], 2, "allow a supply of"),
        (["--x", "t_low", "--x-range", "2us:1us"], 2, "LOW:HIGH"),
        (["--x", "t_low", "--x-range", "1us:9s"], 2, "must lie within"),
        (["--x", "t_low", "--x-range", "0.1us:1us"], 3, "No point in"),
    ],
)
def test_a_shmoo_that_proves_nothing_is_no_pass(arguments, status, message):
    done = hil("shmoo", "aat1236", *arguments)
    assert done.returncode == status
    assert message in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            ["--x", "t_high", "--bench", "virtual", "--defect", "i2c-t-high-strict"],
            "proves only at least 7",
        ),
        (
            ["--x", "t_low", "--x-range", "5us:10us", "--y-range", "3.5V:3.7V"],
            "proves only at least 5 us, and 3.5 V to",
        ),
    ],
)
def test_a_shmoo_that_stops_short_of_the_box_is_partly_tested(options, message):
    verdict = hil("shmoo", "aat1236", "--rows", 3, "--columns", 4, *options).stdout.partition(
        "not made\n"
    )[2]
    assert verdict.startswith("partly tested"), verdict
    assert message in " ".join(verdict.split())

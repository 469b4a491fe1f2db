"""Takes the manual's pictures of the real PulseView, under Xvfb, and of Chromium. Run it by `make screenshots`."""

import os
import signal
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

DOCS = Path(__file__).resolve().parent
CAPTURES = {
    "aat1236_faulty": ("aat1236", 440),
    "aat1402_faulty": ("aat1402", 490),
    "aat2400_faulty": ("aat2400", 480),
    "aat2822_faulty": ("aat2822", 690),
}
WIDTH = 1500


@contextmanager
def stopped_after(command, **options):
    process = subprocess.Popen(command, start_new_session=True, **options)
    try:
        yield process
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


class Window:
    """PulseView on a screen of its own."""

    def __init__(self, environment, height):
        self.environment, self.height = environment, height

    def run(self, *command):
        return subprocess.run(
            list(map(str, command)),
            env=self.environment,
            capture_output=True,
            text=True,
            check=True,
            timeout=60,
        ).stdout

    def fill_the_screen(self):
        self.id = self.run(
            "xdotool", "search", "--sync", "--onlyvisible", "--name", "PulseView"
        ).split()[-1]
        self.run(
            "xdotool",
            "windowmove",
            self.id,
            0,
            0,
            "windowsize",
            "--sync",
            self.id,
            WIDTH,
            self.height,
        )
        time.sleep(1)
        # PulseView opens with its first trace half hidden; this presses the scroll bar's upper arrow.
        self.run("xdotool", "mousemove", WIDTH - 8, 131, "click", 1)

    def photograph(self, picture):
        """Fit the capture to the window, and take the picture once it stands still."""
        previous = None
        for _ in range(40):
            self.run(
                "xdotool",
                "mousemove",
                WIDTH - 3,
                self.height - 3,
                "windowfocus",
                self.id,
                "key",
                "f",
            )
            time.sleep(0.7)
            self.run("import", "-window", "root", "-strip", picture)
            if previous == (previous := picture.read_bytes()):
                return
        raise TimeoutError("PulseView never stood still")


@contextmanager
def window_of(command, height=600, **variables):
    """That which the command opens, under Xvfb and with a home of its own."""
    screen = [
        "Xvfb",
        "-displayfd",
        "1",
        "-noreset",
        "-nolisten",
        "tcp",
        "-screen",
        "0",
        f"{WIDTH}x{height}x24",
    ]
    with (
        tempfile.TemporaryDirectory() as home,
        stopped_after(screen, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as xvfb,
    ):
        environment = {
            **os.environ,
            **variables,
            "DISPLAY": f":{xvfb.stdout.readline().decode().strip()}",
        }
        environment |= dict.fromkeys(
            ("HOME", "TMPDIR", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_RUNTIME_DIR"), home
        )
        with stopped_after(list(map(str, command)), env=environment):
            window = Window(environment, height)
            window.fill_the_screen()
            yield window


def photograph(capture, part, picture, height=600):
    with window_of(["hil", "view", capture, "--chip", part], height) as window:
        window.photograph(picture)


def chromium(page, *options):
    """What headless Chromium prints. It resolves no host, so a page that needs one shows it."""
    quiet = "gpu quic background-networking component-update sync"
    with tempfile.TemporaryDirectory() as profile:
        command = [
            *(
                "chromium",
                "--headless",
                "--no-first-run",
                "--hide-scrollbars",
                f"--user-data-dir={profile}",
            ),
            *(f"--disable-{feature}" for feature in quiet.split()),
            *["--no-sandbox"] * (os.geteuid() == 0),
            *(
                "--host-resolver-rules=MAP * ~NOTFOUND",
                "--virtual-time-budget=8000",
                *options,
                f"file://{page}",
            ),
        ]
        return subprocess.run(
            command, capture_output=True, text=True, check=True, timeout=120
        ).stdout


def photograph_pages():
    with tempfile.TemporaryDirectory() as out:
        for command in (
            [
                "check",
                "captures/aat1402_faulty.sr",
                "--chip",
                "aat1402",
                "--html",
                f"{out}/check.html",
            ],
            ["test", "aat1402", "--defect", "soft-start-high", "--report", out],
        ):
            subprocess.run(["hil", *command], cwd=DOCS.parent, stdout=subprocess.DEVNULL)
        for name, width, height in (("check", 980, 956), ("matrix", 1240, 1005)):
            # Chromium may leave the bottom of its window unpainted.
            picture = DOCS / "images" / f"{name}.png"
            chromium(
                f"{out}/{name}.html",
                f"--window-size={width},{height + 300}",
                f"--screenshot={picture}",
            )
            subprocess.run(
                ["mogrify", "-crop", f"{width}x{height}+0+0", "+repage", "-strip", picture],
                check=True,
            )


if __name__ == "__main__":
    (DOCS / "images").mkdir(exist_ok=True)
    photograph_pages()
    for name, (part, height) in CAPTURES.items():
        photograph(
            DOCS.parent / "captures" / f"{name}.sr",
            part,
            DOCS / "images" / f"pulseview_{name}.png",
            height,
        )

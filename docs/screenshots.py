"""Take the manual's pictures of the real PulseView, under Xvfb, and of Chromium.

`make screenshots` runs this script. The tests of PulseView and of the HTML pages also use it.
"""

import os
import signal
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

DOCS = Path(__file__).resolve().parent
# The part of each example capture, and the height of its picture.
CAPTURES = {
    "aat1236_faulty": ("aat1236", 440),
    "aat1402_faulty": ("aat1402", 490),
    "aat2400_faulty": ("aat2400", 480),
    "aat2822_faulty": ("aat2822", 690),
}
BOARD_HEIGHT = 1000
WIDTH = 1500
# The width and height of the picture of each HTML page.
PAGES = {"board": (1140, 1120), "check": (980, 1030), "matrix": (1240, 1005)}


@contextmanager
def stopped_after(command, **options):
    """Start a command, and kill it and its children when the block ends."""
    process = subprocess.Popen(command, start_new_session=True, **options)
    try:
        yield process
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


class Window:
    """PulseView on a screen of its own."""

    def __init__(self, environment, height):
        self.environment = environment
        self.height = height

    def run(self, *command):
        """Run a command on this screen, and return its output."""
        words = [str(word) for word in command]
        return subprocess.check_output(
            words, env=self.environment, stderr=subprocess.PIPE, text=True, timeout=60
        )

    def fill_the_screen(self):
        found = self.run("xdotool", "search", "--sync", "--onlyvisible", "--name", "PulseView")
        self.id = found.split()[-1]
        move = ["windowmove", self.id, 0, 0]
        resize = ["windowsize", "--sync", self.id, WIDTH, self.height]
        self.run("xdotool", *move, *resize)
        time.sleep(1)
        # PulseView opens with its first trace half hidden. Press the scroll bar's upper arrow.
        self.run("xdotool", "mousemove", WIDTH - 8, 131, "click", 1)

    def photograph(self, picture):
        """Fit the capture to the window, and take the picture once it stands still."""
        park_pointer = ["mousemove", WIDTH - 3, self.height - 3]
        zoom_to_fit = ["windowfocus", self.id, "key", "f"]
        previous = None
        for _ in range(40):
            self.run("xdotool", *park_pointer, *zoom_to_fit)
            time.sleep(0.7)
            self.run("import", "-window", "root", "-strip", picture)
            current = picture.read_bytes()
            if current == previous:
                return
            previous = current
        raise TimeoutError("PulseView never stood still")


@contextmanager
def window_of(command, height=600, **variables):
    """Yield the window that a command opens, under Xvfb and with a home folder of its own."""
    # Xvfb picks a free display, and prints its number.
    screen = ["Xvfb", "-displayfd", "1", "-noreset", "-nolisten", "tcp"]
    screen += ["-screen", "0", f"{WIDTH}x{height}x24"]
    with (
        tempfile.TemporaryDirectory() as home,
        stopped_after(screen, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as xvfb,
    ):
        display = xvfb.stdout.readline().decode().strip()
        environment = {**os.environ, **variables, "DISPLAY": f":{display}"}
        for name in ("HOME", "TMPDIR", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_RUNTIME_DIR"):
            environment[name] = home
        with stopped_after(list(map(str, command)), env=environment):
            window = Window(environment, height)
            window.fill_the_screen()
            yield window


def photograph(capture, part, picture, height=600):
    with window_of(["hil", "view", capture, "--chip", part], height) as window:
        window.photograph(picture)


def photograph_board(picture):
    folder = DOCS.parent / "examples" / "board"
    command = ["hil", "view", folder / "good.sr", "--board", folder / "board.toml"]
    with window_of(command, BOARD_HEIGHT) as window:
        window.photograph(picture)


def chromium(page, *options):
    """Open a page in headless Chromium, and return what Chromium prints.

    No host name resolves, so a page that needs the network looks broken.
    """
    with tempfile.TemporaryDirectory() as profile:
        command = ["chromium", "--headless", "--no-first-run", "--hide-scrollbars"]
        command.append(f"--user-data-dir={profile}")
        for feature in ("gpu", "quic", "background-networking", "component-update", "sync"):
            command.append(f"--disable-{feature}")
        if os.geteuid() == 0:
            command.append("--no-sandbox")  # As root, Chromium does not start with its sandbox.
        command += ["--host-resolver-rules=MAP * ~NOTFOUND", "--virtual-time-budget=8000"]
        command += [*options, f"file://{page}"]
        return subprocess.check_output(command, stderr=subprocess.PIPE, text=True, timeout=120)


def photograph_pages():
    with tempfile.TemporaryDirectory() as out:
        capture = "captures/aat1402_faulty.sr"
        check = ["hil", "check", capture, "--chip", "aat1402", "--html", f"{out}/check.html"]
        test = ["hil", "test", "aat1402", "--defect", "soft-start-high", "--report", out]
        board = ["hil", "check", "examples/board/regressed.sr", "--html", f"{out}/board.html"]
        board += ["--board", "examples/board/board.toml"]
        for command in (check, board, test):
            subprocess.run(command, cwd=DOCS.parent, stdout=subprocess.DEVNULL)
        for name, (width, height) in PAGES.items():
            picture = DOCS / "images" / f"{name}.png"
            # Chromium may leave the bottom of its window unpainted, so crop a taller picture.
            size = f"--window-size={width},{height + 300}"
            chromium(f"{out}/{name}.html", size, f"--screenshot={picture}")
            crop = ["-crop", f"{width}x{height}+0+0", "+repage"]
            subprocess.run(["mogrify", *crop, "-strip", picture], check=True)


if __name__ == "__main__":
    (DOCS / "images").mkdir(exist_ok=True)
    photograph_pages()
    photograph_board(DOCS / "images" / "pulseview_board.png")
    for name, (part, height) in CAPTURES.items():
        capture = DOCS.parent / "captures" / f"{name}.sr"
        photograph(capture, part, DOCS / "images" / f"pulseview_{name}.png", height)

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
    "aat1402_faulty": ("aat1402", 440),
    "aat2400_faulty": ("aat2400", 480),
    "aat2822_faulty": ("aat2822", 670),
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


def colours(picture):
    return int(subprocess.run(["identify", "-format", "%k", picture], capture_output=True, check=True).stdout)


def photograph(capture, part, picture, height=600):
    """Open a capture with `hil view`, fit it to the window, and take the picture once it stands still."""
    screen = ["Xvfb", "-displayfd", "1", "-noreset", "-nolisten", "tcp", "-screen", "0", f"{WIDTH}x{height}x24"]
    with (
        tempfile.TemporaryDirectory() as home,
        stopped_after(screen, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as xvfb,
    ):
        environment = {
            **os.environ,
            "DISPLAY": f":{xvfb.stdout.readline().decode().strip()}",
            "HOME": home,
            "TMPDIR": home,
        }
        environment |= dict.fromkeys(("XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_RUNTIME_DIR"), home)

        def run(*command):
            return subprocess.run(
                list(map(str, command)), env=environment, capture_output=True, text=True, check=True, timeout=60
            ).stdout

        with stopped_after(["hil", "view", str(capture), "--chip", part], env=environment):
            window = run("xdotool", "search", "--sync", "--onlyvisible", "--name", "PulseView").split()[-1]
            run("xdotool", "windowmove", window, 0, 0, "windowsize", "--sync", window, WIDTH, height)
            time.sleep(1)
            # PulseView opens with its first trace half hidden; this presses the scroll bar's upper arrow.
            run("xdotool", "mousemove", WIDTH - 8, 131, "click", 1)
            previous = None
            for _ in range(40):
                run("xdotool", "mousemove", WIDTH - 3, height - 3, "windowfocus", window, "key", "f")
                time.sleep(0.7)
                run("import", "-window", "root", "-strip", picture)
                if previous == (previous := picture.read_bytes()):
                    return run("xdotool", "getwindowname", window)
    raise TimeoutError("PulseView never stood still")


def chromium(page, *options):
    """What headless Chromium prints. It resolves no host, so a page that needs one shows it."""
    quiet = "gpu quic background-networking component-update sync"
    with tempfile.TemporaryDirectory() as profile:
        command = [
            *("chromium", "--headless", "--no-first-run", "--hide-scrollbars", f"--user-data-dir={profile}"),
            *(f"--disable-{feature}" for feature in quiet.split()),
            *["--no-sandbox"] * (os.geteuid() == 0),
            *("--host-resolver-rules=MAP * ~NOTFOUND", "--virtual-time-budget=8000", *options, f"file://{page}"),
        ]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout


def photograph_pages():
    with tempfile.TemporaryDirectory() as out:
        for command in (
            ["check", "captures/aat1402_faulty.sr", "--chip", "aat1402", "--html", f"{out}/check.html"],
            ["test", "aat1402", "--defect", "soft-start-high", "--report", out],
        ):
            subprocess.run(["hil", *command], cwd=DOCS.parent, stdout=subprocess.DEVNULL)
        for name, width, height in (("check", 980, 956), ("matrix", 1240, 1005)):
            # Chromium may leave the bottom of its window unpainted.
            picture = DOCS / "images" / f"{name}.png"
            chromium(f"{out}/{name}.html", f"--window-size={width},{height + 300}", f"--screenshot={picture}")
            subprocess.run(["mogrify", "-crop", f"{width}x{height}+0+0", "+repage", "-strip", picture], check=True)


if __name__ == "__main__":
    (DOCS / "images").mkdir(exist_ok=True)
    photograph_pages()
    for name, (part, height) in CAPTURES.items():
        photograph(DOCS.parent / "captures" / f"{name}.sr", part, DOCS / "images" / f"pulseview_{name}.png", height)

"""Drives headless Chromium with a real mouse and keyboard, through its DevTools pipe."""

import base64
import json
import os
import signal
import subprocess
import tempfile
from contextlib import contextmanager

from tests.support.commands import tool


class Browser:
    """One tab. `problems` collects script errors, and what the page's policy refused."""

    def __init__(self, process):
        self.problems = []
        self._process = process
        self._unread = b""
        self._count = 0
        self._session = {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Log"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        self._count += 1
        request = {"id": self._count, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        reply = self._wait_for("id", self._count)
        assert "error" not in reply, reply
        return reply["result"]

    def _wait_for(self, key, value):
        while True:
            while b"\0" not in self._unread:
                received = self._process.stdout.read1()
                assert received, "Chromium has stopped"
                self._unread += received
            text, _, self._unread = self._unread.partition(b"\0")
            message = json.loads(text)
            if message.get("method") in ("Runtime.exceptionThrown", "Log.entryAdded"):
                self.problems.append(message["params"])
            if message.get(key) == value:
                return message

    def open(self, page, width=1200, height=1000, scripts=True):
        self.problems.clear()
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.call("Emulation.setScriptExecutionDisabled", value=not scripts)
        self.call("Page.navigate", url=f"file://{page}")
        self._wait_for("method", "Page.loadEventFired")

    def value(self, expression):
        reply = self.call(
            "Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def texts(self, selector):
        return self.value(f"[...document.querySelectorAll({selector!r})].map(e => e.innerText)")

    def box(self, selector):
        return self.value(f"document.querySelector({selector!r}).getBoundingClientRect().toJSON()")

    def point(self, selector, share=0.5):
        box = self.box(selector)
        return {"x": box["left"] + share * box["width"], "y": box["top"] + box["height"] / 2}

    def _mouse(self, kind, point, **more):
        self.call("Input.dispatchMouseEvent", type=kind, **point, **more)

    def click(self, selector):
        self.drag(self.point(selector), 0)

    def drag(self, point, pixels):
        self._mouse("mousePressed", point, button="left", clickCount=1)
        point = {**point, "x": point["x"] + pixels}
        self._mouse("mouseMoved", point, button="left", buttons=1)
        self._mouse("mouseReleased", point, button="left", clickCount=1)

    def wheel(self, point, pixels):
        self._mouse("mouseWheel", point, deltaX=0, deltaY=pixels)
        # The page gets the event with its next frame.
        self.value("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def press(self, key):
        self.call("Input.dispatchKeyEvent", type="keyDown", key=key)

    def screenshot(self):
        return base64.b64decode(self.call("Page.captureScreenshot")["data"])

    def pdf(self):
        a4_inches = {"paperWidth": 8.27, "paperHeight": 11.69}
        return base64.b64decode(self.call("Page.printToPDF", **a4_inches)["data"])


@contextmanager
def browser():
    """Start Chromium. It resolves no host, so a page that needs one shows it."""
    tool("chromium")
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        options = ["--headless", "--no-first-run", "--hide-scrollbars", "--remote-debugging-pipe"]
        options += [f"--user-data-dir={profile}", "--host-resolver-rules=MAP * ~NOTFOUND"]
        options += [f"--disable-{feature}" for feature in quiet]
        if os.geteuid() == 0:
            options.append("--no-sandbox")
        # Chromium reads commands from descriptor 3, and replies on descriptor 4.
        command = ["sh", "-c", 'exec chromium "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", *options]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, start_new_session=True, **pipes) as process:
            try:
                yield Browser(process)
            finally:
                os.killpg(process.pid, signal.SIGKILL)

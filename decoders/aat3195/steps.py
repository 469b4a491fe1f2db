"""From S2Cwire bursts to steps of LED current.

libsigrokdecode cannot share a module between decoders, so aat3195 has a copy. Edit the one in aat1402.

OUTPUT_PYTHON format: ['CODE', {'code': <int>, 'current': <amperes>}]. The code is 0 when shut down; both are None
when unknown.
"""

import sigrokdecode as srd

CODE, SHUTDOWN, UNKNOWN, MISUSE = range(4)
ANNOTATIONS = (("code", "Code"), ("shutdown", "Shutdown"), ("unknown", "Unknown code"), ("misuse", "Misuse"))
ROWS = (("currents", "LED current", (CODE, SHUTDOWN, UNKNOWN)), ("warnings", "Warnings", (MISUSE,)))
COUNTING = {
    "id": "counting",
    "desc": "A burst after a latch counts",
    "default": "afresh",
    "values": ("afresh", "onward"),
}


class Steps:
    """A subclass gives `table()`: full scale in amperes, each step's share of it, and whether the count wraps."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.code = None
        self.burst_start = 0

    def start(self) -> None:
        self.out_ann = self.register(srd.OUTPUT_ANN)
        self.out_python = self.register(srd.OUTPUT_PYTHON)
        self.board_problem = ""
        self.full_scale, self.shares, self.wraps = self.table()

    def decode(self, ss: int, es: int, data: list) -> None:
        kind, value = data
        if self.board_problem and kind != "EDGE":
            self.put(ss, es, self.out_ann, [MISUSE, ["board.limit: " + self.board_problem, "RSET", "!"]])
            self.board_problem = ""
        if kind == "EDGE":
            self.count_edge(es, value)
        elif kind == "SHUTDOWN" or (kind == "LATCH" and value["edges"]):
            self.code = self.latched(value) if kind == "LATCH" else 0
            current = None if self.code is None else self.code and self.full_scale * self.shares[self.code - 1]
            self.put(ss, es, self.out_ann, self.describe(value, current))
            self.put(ss, es, self.out_python, ["CODE", {"code": self.code, "current": current}])

    def count_edge(self, sample: int, number: int) -> None:
        if number == 1:
            self.burst_start = sample
        most = len(self.shares) * (2 if self.wraps else 1)
        if number == most + 1:
            texts = ["s2c.count: over %d edges in one burst" % most, "Over %d edges" % most, "!"]
            self.put(self.burst_start, sample, self.out_ann, [MISUSE, texts])

    def latched(self, burst: dict) -> "int | None":
        before = self.code if self.options["counting"] == "onward" else 0
        if before is None or not (burst["clean"] and burst["complete"]):
            return None
        total = before + burst["edges"]
        return (total - 1) % len(self.shares) + 1 if self.wraps or total <= len(self.shares) else None

    def describe(self, burst: dict, current: "float | None") -> list:
        edges = "%d edge%s" % (burst["edges"], "s" * (burst["edges"] != 1))
        if self.code == 0:
            return [SHUTDOWN, [edges + " not latched; shut down"] * bool(burst["edges"]) + ["shut down", "off"]]
        if self.code is None:
            why = "" if burst["complete"] else ", as the capture cuts the burst"
            return [UNKNOWN, [edges + ": code unknown" + why, "code unknown", "?"]]
        milliamps = "%.2f mA" % (current * 1e3)
        step = "code %d, %.3g %%, %s" % (self.code, self.shares[self.code - 1] * 100, milliamps)
        return [CODE, [edges + ": " + step, step, "%d: %s" % (self.code, milliamps), str(self.code)]]

// Zooms and pans each timeline on a board's page. Times are in ticks, unless a name says seconds.
"use strict";

// The size of a lane's own coordinates, as in board_page.py.
const WIDTH = 1000;
const HEIGHT = 100;
const SHORTEST_VIEW = 8;
const PIXELS_PER_LABEL = 80;
// A pointer that moves less than this many pixels has clicked, and not dragged.
const CLICK_PIXELS = 4;
const UNITS = [[1, "s"], [1e-3, "ms"], [1e-6, "us"], [1e-9, "ns"], [1e-12, "ps"]];
const KEYS = {
  "+": "in", "=": "in", "-": "out", "0": "reset",
  ArrowLeft: "left", ArrowRight: "right", Home: "reset",
};

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

// Returns a time in the unit that suits `largest`, with enough decimals to show a `step`.
function timeText(seconds, largest, step) {
  const [size, unit] = UNITS.find(([size]) => largest >= size * 0.9999) ?? UNITS.at(-1);
  const decimals = clamp(Math.ceil(-Math.log10(step / size) - 1e-6), 0, 15);
  return `${(seconds / size).toFixed(decimals)} ${unit}`;
}

// Returns the least of 1, 2 or 5 times a power of ten that is not below `rough`.
function roundStep(rough) {
  const decade = 10 ** Math.floor(Math.log10(rough));
  return decade * [1, 2, 5, 10].find((factor) => decade * factor >= rough * 0.9999);
}

function box(left, right, low, high) {
  return `M${left} ${HEIGHT - low}V${HEIGHT - high}H${right}V${HEIGHT - low}z`;
}

class Timeline {
  constructor(figure) {
    this.figure = figure;
    this.length = Math.max(Number(figure.dataset.length), 1);
    this.tick = Number(figure.dataset.tick);
    this.lanes = figure.querySelector(".lanes");
    this.axis = figure.querySelector(".axis .track");
    this.spans = [...figure.querySelectorAll("[data-begin]")];
    this.pictures = [...figure.querySelectorAll("[data-steps]")].map((svg) => ({
      svg,
      steps: JSON.parse(svg.dataset.steps),
    }));

    this.lanes.tabIndex = 0;
    figure.querySelector(".buttons").hidden = false;
    figure.querySelector(".help").hidden = false;
    this.listenToButtonsAndKeys();
    this.listenToWheel();
    this.listenToPointer();
    this.listenToWindow();
    this.show(0, this.length);
  }

  // Shows `width` ticks from tick `start`, as far as the capture allows.
  show(start, width) {
    this.width = this.allowedWidth(width);
    this.start = clamp(start, 0, this.length - this.width);
    this.drawAxis();
    this.pictures.forEach((picture) => this.drawPicture(picture));
    this.spans.forEach((element) => this.placeSpan(element));
  }

  allowedWidth(width) {
    return Math.min(Math.max(width, SHORTEST_VIEW), this.length);
  }

  // Multiplies the view's width by `factor`. The time at `share` of the width stays in its place.
  zoom(factor, share = 0.5) {
    const width = this.allowedWidth(this.width * factor);
    this.show(this.start + share * (this.width - width), width);
  }

  pan(share) {
    this.show(this.start + share * this.width, this.width);
  }

  zoomTo(element) {
    const begin = Number(element.dataset.begin);
    const end = Number(element.dataset.end);
    // A case of no length, such as an end state, is shown with a part of the capture around it.
    const width = this.allowedWidth(end > begin ? 4 * (end - begin) : this.length / 10);
    this.show((begin + end - width) / 2, width);
  }

  act(action) {
    const actions = {
      in: () => this.zoom(0.5),
      out: () => this.zoom(2),
      left: () => this.pan(-0.25),
      right: () => this.pan(0.25),
      reset: () => this.show(0, this.length),
    };
    actions[action]();
  }

  // Returns where a tick lies in the view, from 0 to 1 if it is visible.
  share(tick) {
    return (tick - this.start) / this.width;
  }

  drawAxis() {
    const first = this.start * this.tick;
    const span = this.width * this.tick;
    const last = first + span;
    const step = roundStep(span / Math.max(this.axis.clientWidth / PIXELS_PER_LABEL, 2.5));
    // Far into a capture, labels would need many digits. They then count from a round origin.
    const originStep = 10 ** Math.ceil(Math.log10(span) + 1);
    const origin = last / step > 1e4 ? Math.floor(first / originStep) * originStep : 0;

    const labels = [];
    const gridLines = [];
    for (let count = Math.ceil(first / step - 1e-6); count <= last / step + 1e-6; count++) {
      const line = document.createElement("span");
      line.style.setProperty("--at", `${(100 * (count * step - first)) / span}%`);
      const label = line.cloneNode();
      const text = timeText(Math.abs(count * step - origin), last - origin, step);
      label.textContent = origin ? `+${text}` : text;
      gridLines.push(line);
      labels.push(label);
    }
    this.axis.replaceChildren(...labels);
    this.figure.querySelector(".grid").replaceChildren(...gridLines);
    const originText = origin ? timeText(origin, origin, originStep) : "";
    this.figure.querySelector(".origin").textContent = originText;
    const [from, to] = [first, last].map((seconds) => timeText(seconds, last, span / 100));
    this.figure.querySelector("output").textContent = `${from} to ${to}`;
  }

  // Draws the visible steps of one lane, as `_drawing` in board_page.py draws all of them.
  drawPicture({ svg, steps: [begins, lows, highs] }) {
    const paths = { outline: "", area: "", bands: "", unknown: "" };
    const place = (tick) => (WIDTH * clamp(this.share(tick), -0.01, 1.01)).toFixed(1);
    let isJoined = false;
    for (let index = 0; index < begins.length && this.share(begins[index]) <= 1; index++) {
      const end = begins[index + 1] ?? this.length;
      if (end < this.start) continue;
      const [left, right] = [place(begins[index]), place(end)];
      const [low, high] = [lows[index], highs[index]];
      if (high < 0) {
        paths.unknown += box(left, right, 0, HEIGHT);
      } else if (low < high) {
        paths.bands += box(left, right, Math.max(low, 0), high);
      } else {
        paths.outline += `${isJoined ? "V" : `M${left} `}${HEIGHT - high}H${right}`;
        if (high) paths.area += box(left, right, 0, high);
      }
      isJoined = low === high && high >= 0;
    }
    for (const [name, moves] of Object.entries(paths)) {
      svg.querySelector(`.${name}`).setAttribute("d", moves);
    }
  }

  placeSpan(element) {
    const from = this.share(Number(element.dataset.begin));
    const to = this.share(Number(element.dataset.end));
    element.hidden = to < -1e-9 || from > 1 + 1e-9;
    element.style.setProperty("--from", `${100 * clamp(from, 0, 1)}%`);
    element.style.setProperty("--to", `${100 * clamp(to, 0, 1)}%`);
    // An end that lies outside the view must not be drawn at the view's edge.
    element.classList.toggle("begins-earlier", from < -1e-9);
    element.classList.toggle("ends-later", to > 1 + 1e-9);
  }

  listenToButtonsAndKeys() {
    for (const button of this.figure.querySelectorAll("button")) {
      button.addEventListener("click", () => this.act(button.dataset.action));
    }
    this.figure.addEventListener("keydown", (event) => {
      const isForTheBrowser = event.ctrlKey || event.metaKey || event.altKey;
      if (event.key in KEYS && !isForTheBrowser) {
        event.preventDefault();
        this.act(KEYS[event.key]);
      }
    });
  }

  listenToWheel() {
    const onWheel = (event) => {
      const track = this.axis.getBoundingClientRect();
      const share = (event.clientX - track.left) / track.width;
      const isSideways = Math.abs(event.deltaX) > Math.abs(event.deltaY);
      const cannotZoomOut = !isSideways && event.deltaY > 0 && this.width === this.length;
      if (share < 0 || cannotZoomOut) return; // The page scrolls as usual.
      event.preventDefault();
      const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30;
      if (isSideways) {
        this.pan((event.deltaX * pixels) / track.width);
      } else {
        this.zoom(2 ** ((event.deltaY * pixels) / 200), Math.min(share, 1));
      }
    };
    this.lanes.addEventListener("wheel", onWheel, { passive: false });
  }

  listenToPointer() {
    let grip = null;
    this.lanes.addEventListener("pointerdown", (event) => {
      if (event.button === 0 && event.target.closest(".track")) {
        grip = { x: event.clientX, start: this.start };
      }
    });
    this.lanes.addEventListener("pointermove", (event) => {
      if (!grip || !event.buttons) return;
      const moved = event.clientX - grip.x;
      if (Math.abs(moved) >= CLICK_PIXELS) {
        // From now on the click goes to the lanes, and not to a finding under the pointer.
        this.lanes.setPointerCapture(event.pointerId);
      }
      if (this.lanes.hasPointerCapture(event.pointerId)) {
        this.show(grip.start - (moved / this.axis.clientWidth) * this.width, this.width);
      }
    });
    for (const type of ["pointerup", "pointercancel"]) {
      window.addEventListener(type, () => (grip = null));
    }
    this.lanes.addEventListener("dragstart", (event) => event.preventDefault());
    this.lanes.addEventListener("click", (event) => {
      const span = event.target.closest("[data-begin]");
      if (span) {
        event.preventDefault();
        this.zoomTo(span);
      }
    });
  }

  listenToWindow() {
    window.addEventListener("resize", () => this.drawAxis());
    let viewOnScreen = [0, this.length];
    window.addEventListener("beforeprint", () => {
      viewOnScreen = [this.start, this.width];
      this.act("reset");
    });
    window.addEventListener("afterprint", () => this.show(...viewOnScreen));
  }
}

document.querySelectorAll(".timeline").forEach((figure) => new Timeline(figure));

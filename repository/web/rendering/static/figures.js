// Pointing at figures, and zooming them. A figure stays an image, and its texts are only ever set as text.
// A zoom asks the server to draw it again.

import { Drawing } from "./drawing.js";

const REACH_PX = 22; // between the pointer and a point that it picks
const SHORTEST_DRAG_PX = 6;
const TIP_GAP_PX = 12;
const NARROWEST_ZOOM = 2e-3;
const ZOOM_OF_KEY = { "+": "in", "=": "in", "-": "out", 0: "reset" };
const STEP_OF_KEY = { ArrowRight: 1, ArrowLeft: -1 };

// Returns the address of a point's page, with the choices that this page's links take along.
function pageOf(point) {
  const [kind, name] = point.link;
  const { proteinQuery, peptideQuery } = document.body.dataset;
  const query = { proteins: proteinQuery, peptides: peptideQuery }[kind] ?? "";
  return `/${encodeURIComponent(kind)}/${encodeURIComponent(name)}${query}`;
}

function withZoom(address, range) {
  const url = new URL(address, location);
  if (range) url.searchParams.set("zoom", `${range.low},${range.high}`);
  else url.searchParams.delete("zoom");
  return url;
}

// Returns a range of this width about a middle, moved so as to lie within the whole; or null, if it would hold that.
function rangeWithin(whole, middle, width) {
  if (width >= whole.high - whole.low) return null;
  const low = Math.min(Math.max(middle - width / 2, whole.low), whole.high - width);
  return { low, high: low + width };
}

function addOverlay(frame, className) {
  const overlay = document.createElement("div");
  overlay.className = className;
  overlay.hidden = true;
  return frame.appendChild(overlay);
}

function moveTo(overlay, leftPx, topPx) {
  overlay.style.left = `${leftPx}px`;
  overlay.style.top = `${topPx}px`;
}

class InteractiveFigure {
  constructor(figure) {
    this.figure = figure;
    this.frame = figure.querySelector(".frame");
    this.image = figure.querySelector("img");
    this.tools = figure.querySelector(".tools");
    this.status = this.tools.querySelector("[role=status]");
    this.band = addOverlay(this.frame, "band"); // the range that is being dragged over
    this.ring = addOverlay(this.frame, "ring"); // around the chosen point
    this.tip = addOverlay(this.frame, "tip"); // that point's text
    this.tip.role = "status";
    // The answer to a posted form has its picture within the page, and is drawn again by posting the same fields.
    this.postedFields = figure.dataset.posted ? new URLSearchParams(JSON.parse(figure.dataset.posted)) : null;

    this.source = null; // the address that draws it
    this.drawing = null;
    this.wholeRange = null;
    this.isZoomed = false;
    this.chosenPoint = null;
    this.drag = null;
    this.loading = null;

    this.listenToPointer();
    this.frame.addEventListener("keydown", (event) => this.keyPressed(event));
    for (const button of this.tools.querySelectorAll("button")) {
      button.addEventListener("pointerdown", (event) => event.preventDefault()); // so that the point stays chosen
      button.addEventListener("click", () => this.zoomByStep(button.value));
    }
    // An image also arrives when a narrower window makes the browser take the other picture.
    this.image.addEventListener("load", () => this.imageArrived());
    this.image.addEventListener("error", () => this.imageArrived());
    if (this.image.complete && this.image.currentSrc) this.imageArrived();
  }

  listenToPointer() {
    const { frame } = this;
    frame.addEventListener("pointerdown", (event) => this.startDrag(event));
    frame.addEventListener("pointermove", (event) => this.pointerMoved(event));
    frame.addEventListener("pointerup", (event) => this.pointerReleased(event));
    frame.addEventListener("pointercancel", () => this.endDrag());
    frame.addEventListener("pointerleave", (event) => {
      if (event.pointerType !== "touch") this.choose(null);
    });
    frame.addEventListener("blur", () => this.choose(null));
    frame.addEventListener("dblclick", () => {
      if (this.isZoomed) this.zoomTo(null);
    });
  }

  // Loading

  imageArrived() {
    const isOurZoom = this.source && this.image.currentSrc.startsWith("data:");
    if (isOurZoom) return;
    this.source = this.figure.dataset.source ?? this.image.currentSrc;
    this.load(null, (signal) => this.shownSvg(signal));
  }

  zoomTo(range) {
    this.load(range, async (signal) => {
      const posting = this.postedFields ? { method: "POST", body: this.postedFields } : {};
      const svg = await this.fetchSvg(range ? withZoom(this.source, range) : this.source, { signal, ...posting });
      this.replaceImage(svg, range);
      return svg;
    });
  }

  // Reads the points of the SVG that `getSvg` returns, which shows `range`, or with null all.
  async load(range, getSvg) {
    this.loading?.abort();
    this.loading = new AbortController();
    const { signal } = this.loading;
    this.figure.ariaBusy = "true";
    try {
      this.drawing = Drawing.of(await getSvg(signal));
      this.isZoomed = Boolean(range);
      if (!range) this.wholeRange = this.drawing?.range;
      this.choose(null);
      this.showTools();
    } catch {
      if (signal.aborted) return;
      this.tools.hidden = false;
      this.status.textContent = "This figure could not be fetched. Reload the page.";
    }
    this.figure.ariaBusy = null;
  }

  // The image that is shown is read from the browser's cache, so that the points are its own.
  shownSvg(signal) {
    if (this.postedFields) return atob(this.image.src.split(",")[1]);
    return this.fetchSvg(this.source, { signal, cache: "force-cache" });
  }

  async fetchSvg(address, options) {
    const response = await fetch(address, options);
    if (!response.ok) throw new Error(response.statusText);
    return response.text();
  }

  // The figure's downloads follow its zoom.
  replaceImage(svg, range) {
    this.frame.querySelector("source")?.remove();
    this.image.src = `data:image/svg+xml,${encodeURIComponent(svg)}`;
    for (const link of this.figure.querySelectorAll("a[data-picture]")) {
      link.href = this.postedFields ? this.image.src : withZoom(link.href, range);
    }
  }

  showTools() {
    if (!this.drawing) return;
    const { canZoom, range, remarks } = this.drawing;
    this.status.textContent = this.isZoomed
      ? `Zoomed to ${range.low.toFixed(1)} – ${range.high.toFixed(1)}.`
      : "Drag across a plot to zoom.";
    this.tools.hidden = !canZoom && !this.isZoomed;
    for (const button of this.tools.querySelectorAll("button")) {
      button.hidden = button.value === "in" ? !canZoom : !this.isZoomed;
    }
    this.frame.classList.toggle("zooms", canZoom);
    this.frame.tabIndex = 0;
    this.frame.role = "group";
    const keys = `Arrow keys step through its points${canZoom ? "; plus, minus and 0 zoom" : ""}.`;
    this.frame.ariaLabel = ["Figure.", ...remarks, keys].join(" "); // a screen reader cannot read the drawn remarks
  }

  // Pointing

  get pixelsPerUnit() {
    return this.image.clientWidth / this.drawing.width;
  }

  placeOf(event) {
    const { left, top } = this.image.getBoundingClientRect();
    return { x: (event.clientX - left) / this.pixelsPerUnit, y: (event.clientY - top) / this.pixelsPerUnit };
  }

  pointNear(event) {
    return this.drawing.nearestPoint(this.placeOf(event), REACH_PX / this.pixelsPerUnit);
  }

  // Rings a point and shows its text, above and to the right of it where there is room. With null, shows none.
  choose(point) {
    this.chosenPoint = point;
    this.tip.hidden = !point;
    this.ring.hidden = !point;
    this.frame.classList.toggle("leads", Boolean(point?.link));
    if (!point) return;
    const x = point.x * this.pixelsPerUnit;
    const y = point.y * this.pixelsPerUnit;
    moveTo(this.ring, x, y);

    this.tip.textContent = point.text;
    moveTo(this.tip, 0, 0); // where nothing squeezes it, to be measured
    const { offsetWidth: width, offsetHeight: height } = this.tip;
    const fitsRight = x + TIP_GAP_PX + width < this.frame.clientWidth;
    const fitsAbove = y > height + TIP_GAP_PX;
    const left = fitsRight ? x + TIP_GAP_PX : Math.max(x - TIP_GAP_PX - width, 0);
    moveTo(this.tip, left, fitsAbove ? y - height - TIP_GAP_PX : y + TIP_GAP_PX);
  }

  startDrag(event) {
    if (!this.drawing || event.button !== 0) return;
    const place = this.placeOf(event);
    this.drag = { fromX: place.x, toX: place.x, axes: this.drawing.axesAt(place), pointBefore: this.chosenPoint };
    this.frame.setPointerCapture(event.pointerId);
  }

  pointerMoved(event) {
    if (!this.drawing) return;
    if (this.drag?.axes) this.dragTo(this.placeOf(event).x);
    else if (event.pointerType !== "touch") this.choose(this.pointNear(event));
  }

  dragTo(x) {
    const { drag, pixelsPerUnit } = this;
    drag.toX = Math.min(Math.max(x, drag.axes.left), drag.axes.right);
    const widthPx = Math.abs(drag.toX - drag.fromX) * pixelsPerUnit;
    this.band.hidden = widthPx < SHORTEST_DRAG_PX;
    moveTo(this.band, Math.min(drag.fromX, drag.toX) * pixelsPerUnit, drag.axes.top * pixelsPerUnit);
    this.band.style.width = `${widthPx}px`;
    this.band.style.height = `${(drag.axes.bottom - drag.axes.top) * pixelsPerUnit}px`;
  }

  pointerReleased(event) {
    if (!this.drag) return;
    const { fromX, toX, axes, pointBefore } = this.drag;
    const point = this.pointNear(event);
    if (!this.band.hidden) {
      this.zoomTo({ low: axes.valueAt(Math.min(fromX, toX)), high: axes.valueAt(Math.max(fromX, toX)) });
    } else if (!point?.link || point !== pointBefore) {
      this.choose(point); // a first tap only shows the point
    } else if (event.ctrlKey || event.metaKey) {
      window.open(pageOf(point));
    } else {
      location.assign(pageOf(point));
    }
    this.endDrag();
  }

  endDrag() {
    this.drag = null;
    this.band.hidden = true;
  }

  // Keys and buttons

  keyPressed(event) {
    if (!this.drawing || event.ctrlKey || event.metaKey || event.altKey) return;
    const { key } = event;
    if (key in STEP_OF_KEY) this.choose(this.drawing.pointAfter(this.chosenPoint, STEP_OF_KEY[key]));
    else if (key in ZOOM_OF_KEY && this.drawing.canZoom) this.zoomByStep(ZOOM_OF_KEY[key]);
    else if (key === "Enter" && this.chosenPoint?.link) location.assign(pageOf(this.chosenPoint));
    else if (key === "Escape") this.choose(null);
    else return;
    event.preventDefault();
  }

  // Halves or doubles the range about the chosen point, or else about the middle. It never passes the whole figure's.
  zoomByStep(step) {
    if (step === "reset") {
      this.zoomTo(null);
      return;
    }
    const axes = this.chosenPoint ? this.drawing.axesAt(this.chosenPoint) : null;
    const { low, high } = axes ?? this.drawing.range;
    const middle = axes ? axes.valueAt(this.chosenPoint.x) : (low + high) / 2;
    const width = step === "in" ? (high - low) / 2 : (high - low) * 2;
    if (width > NARROWEST_ZOOM) this.zoomTo(rangeWithin(this.wholeRange, middle, width));
  }
}

for (const figure of document.querySelectorAll("figure:has(.frame)")) new InteractiveFigure(figure);

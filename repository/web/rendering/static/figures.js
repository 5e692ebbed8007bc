// Pointing at figures, and zooming them. Each SVG says in its metadata where its points and its zoomable axes are.
// It stays an image, and its texts are only ever set as text. A zoom asks the server for the figure again.

const REACH = 22; // pixels between the pointer and a point

function element(tag, properties, parent) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function addressOf([kind, name]) {
  const kept = ["proteins", "peptides"].includes(kind) ? document.body.dataset.filters : "";
  return `/${encodeURIComponent(kind)}/${encodeURIComponent(name)}${kept}`;
}

function enhance(figure) {
  const frame = figure.querySelector(".frame");
  const image = frame.querySelector("img");
  const tools = figure.querySelector(".tools");
  const status = tools.querySelector("[role=status]");
  const [band, ring] = ["band", "ring"].map((className) => element("div", { className, hidden: true }, frame));
  const tip = element("div", { className: "tip", role: "status", hidden: true }, frame);
  const posted = figure.dataset.posted && new URLSearchParams(JSON.parse(figure.dataset.posted));
  let source, notes, current, drag, range, loading;

  const scale = () => image.clientWidth / notes.size[0];
  const place = (box, x, y) => Object.assign(box.style, { left: `${x}px`, top: `${y}px` });
  const pointer = (event) => {
    const { left, top } = image.getBoundingClientRect();
    return [(event.clientX - left) / scale(), (event.clientY - top) / scale()];
  };
  const axesAt = ([x, y]) => notes.zooms.find(({ box }) => x >= box[0] && x <= box[2] && y <= box[1] && y >= box[3]);
  const valueAt = ({ box, x: [low, high] }, x) => low + ((high - low) * (x - box[0])) / (box[2] - box[0]);

  // The nearest point. In a spectrum, anywhere along a peak's line will do.
  function nearest(at) {
    const axes = axesAt(at);
    let best, least = REACH / scale();
    for (const hint of notes.hints) {
      const distance = Math.hypot(hint[0] - at[0], (hint[1] - at[1]) * (axes && axesAt(hint) === axes ? 0.08 : 1));
      if (distance < least) [best, least] = [hint, distance];
    }
    return best;
  }

  function show(hint) {
    current = hint;
    tip.hidden = ring.hidden = !hint;
    frame.classList.toggle("leads", Boolean(hint?.[3]));
    if (!hint) return;
    const [x, y] = [hint[0] * scale(), hint[1] * scale()];
    tip.textContent = hint[2];
    place(ring, x, y);
    place(tip, 0, 0);
    const left = x + 12 + tip.offsetWidth < frame.clientWidth ? x + 12 : Math.max(x - 12 - tip.offsetWidth, 0);
    place(tip, left, y > tip.offsetHeight + 8 ? y - tip.offsetHeight - 8 : y + 12);
  }

  async function load(wanted, isShown = false) {
    loading?.abort();
    const { signal } = (loading = new AbortController());
    const zoomed = (address) => {
      const url = new URL(address, location);
      if (wanted) url.searchParams.set("zoom", wanted.join(","));
      else url.searchParams.delete("zoom");
      return url;
    };
    figure.ariaBusy = "true";
    try {
      // The image that is shown is read from the browser's cache, so that the points are its own.
      const how = posted ? { method: "POST", body: posted } : { cache: isShown ? "force-cache" : "default" };
      const response = isShown && posted ? null : await fetch(wanted ? zoomed(source) : source, { signal, ...how });
      if (response && !response.ok) throw new Error();
      const text = response ? await response.text() : atob(image.src.split(",")[1]);
      const found = text.match(/<metadata id="ionrepo">[^<]*<\/metadata>/);
      notes = found && JSON.parse(new DOMParser().parseFromString(found[0], "text/xml").documentElement.textContent);
      if (!isShown) {
        frame.querySelector("source")?.remove();
        image.src = `data:image/svg+xml,${encodeURIComponent(text)}`;
        for (const link of figure.querySelectorAll("figcaption a[data-picture]")) link.href = posted ? image.src : zoomed(link.href);
      }
      range = wanted;
      show(null);
      describe();
    } catch {
      if (signal.aborted) return;
      tools.hidden = false;
      status.textContent = "This figure could not be fetched. Reload the page.";
    }
    figure.ariaBusy = null;
  }

  function describe() {
    if (!notes) return;
    const zooms = notes.zooms.length > 0;
    const state = range ? `Zoomed to ${range.map((own) => own.toFixed(1)).join(" – ")}.` : zooms && "Drag across a plot to zoom.";
    status.textContent = [...notes.remarks, state].filter(Boolean).join(" ");
    tools.hidden = !status.textContent;
    for (const button of tools.querySelectorAll("button")) button.hidden = !zooms || (!range && button.value !== "+");
    frame.classList.toggle("zooms", zooms);
    Object.assign(frame, { tabIndex: 0, role: "group" });
    frame.ariaLabel = `Figure. Arrow keys step through its points${zooms ? "; plus, minus and 0 zoom" : ""}.`;
  }

  // Zooms about the point that is shown, or else about the middle.
  function step(key) {
    if (key === "0") return load(null);
    const axes = current && axesAt(current);
    const ends = (axes ? [axes] : notes.zooms).flatMap((own) => own.x);
    const [low, high] = [Math.min(...ends), Math.max(...ends)];
    const middle = axes ? valueAt(axes, current[0]) : (low + high) / 2;
    const half = (high - low) * (key === "+" ? 0.25 : 1);
    if (half > 1e-3) load([middle - half, middle + half]);
  }

  frame.addEventListener("pointerdown", (event) => {
    if (!notes || event.button) return;
    const at = pointer(event);
    drag = { from: at[0], to: at[0], axes: axesAt(at), before: current };
    frame.setPointerCapture(event.pointerId);
  });
  frame.addEventListener("pointermove", (event) => {
    if (!notes) return;
    const at = pointer(event);
    if (!drag?.axes) return event.pointerType === "touch" || show(nearest(at));
    const { box } = drag.axes;
    drag.to = Math.min(Math.max(at[0], box[0]), box[2]);
    band.hidden = Math.abs(drag.to - drag.from) * scale() < 6;
    place(band, Math.min(drag.from, drag.to) * scale(), box[3] * scale());
    Object.assign(band.style, { width: `${Math.abs(drag.to - drag.from) * scale()}px`, height: `${(box[1] - box[3]) * scale()}px` });
  });
  frame.addEventListener("pointerup", (event) => {
    if (!drag) return;
    const hint = nearest(pointer(event));
    if (!band.hidden) load([drag.from, drag.to].map((x) => valueAt(drag.axes, x)).sort((a, b) => a - b));
    else if (!hint?.[3] || hint !== drag.before) show(hint); // a first tap only shows the point
    else if (event.ctrlKey || event.metaKey) window.open(addressOf(hint[3]));
    else location.assign(addressOf(hint[3]));
    [drag, band.hidden] = [null, true];
  });
  frame.addEventListener("pointercancel", () => ([drag, band.hidden] = [null, true]));
  frame.addEventListener("pointerleave", (event) => event.pointerType === "touch" || show(null));
  frame.addEventListener("blur", () => show(null));
  frame.addEventListener("dblclick", () => range && load(null));
  frame.addEventListener("keydown", (event) => {
    if (!notes || event.ctrlKey || event.metaKey || event.altKey) return;
    const move = { ArrowRight: 1, ArrowLeft: -1 }[event.key];
    const zoom = notes.zooms.length && { "+": "+", "=": "+", "-": "-", 0: "0" }[event.key];
    if (move) show(notes.hints.at(current ? (notes.hints.indexOf(current) + move) % notes.hints.length : Math.min(move, 0)));
    else if (zoom) step(zoom);
    else if (event.key === "Enter" && current?.[3]) location.assign(addressOf(current[3]));
    else if (event.key === "Escape") show(null);
    else return;
    event.preventDefault();
  });
  for (const button of tools.querySelectorAll("button")) {
    button.addEventListener("pointerdown", (event) => event.preventDefault()); // so that the point stays chosen
    button.addEventListener("click", () => step(button.value));
  }

  // Also when a narrower window makes the browser take the other picture.
  function arrived() {
    if (source && image.currentSrc.startsWith("data:")) return;
    source = figure.dataset.source ?? image.currentSrc;
    load(null, true);
  }
  image.addEventListener("load", arrived);
  image.addEventListener("error", arrived);
  if (image.complete && image.currentSrc) arrived();
}

document.querySelectorAll("figure:has(.frame)").forEach(enhance);

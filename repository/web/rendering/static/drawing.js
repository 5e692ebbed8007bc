// What an SVG of ionrepo says about itself in its metadata: where its points and its zoomable axes are.
// All places are in the SVG's own units, from its top left corner. See `render` in reports/plots/canvas.py.

// In a spectrum, anywhere along a peak's line will do, so height counts for little in the distance to a point.
const HEIGHT_WEIGHT_IN_A_SPECTRUM = 0.08;

// Axes whose x can be zoomed: their box, and the values from `low` to `high` that it spans.
class Axes {
  constructor({ box: [left, bottom, right, top], x: [low, high] }) {
    Object.assign(this, { left, bottom, right, top, low, high });
  }

  contains({ x, y }) {
    return x >= this.left && x <= this.right && y >= this.top && y <= this.bottom;
  }

  valueAt(x) {
    return this.low + ((this.high - this.low) * (x - this.left)) / (this.right - this.left);
  }
}

export class Drawing {
  // Returns what an SVG's text says, or null if it has no such metadata.
  static of(svg) {
    const element = svg.match(/<metadata id="ionrepo">[^<]*<\/metadata>/);
    if (!element) return null;
    const json = new DOMParser().parseFromString(element[0], "text/xml").documentElement.textContent;
    return new Drawing(JSON.parse(json));
  }

  constructor({ size, hints, zooms, remarks }) {
    this.width = size[0];
    // A point's link is null, or a kind of page and a name, such as ["runs", "liver_1"].
    this.points = hints.map(([x, y, text, link]) => ({ x, y, text, link }));
    this.zoomableAxes = zooms.map((zoom) => new Axes(zoom));
    this.remarks = remarks;
  }

  get canZoom() {
    return this.zoomableAxes.length > 0;
  }

  // The values that all zoomable axes span together.
  get range() {
    return {
      low: Math.min(...this.zoomableAxes.map((axes) => axes.low)),
      high: Math.max(...this.zoomableAxes.map((axes) => axes.high)),
    };
  }

  axesAt(place) {
    return this.zoomableAxes.find((axes) => axes.contains(place));
  }

  // Returns the nearest point within `reach` of a place, or null.
  nearestPoint(place, reach) {
    const axes = this.axesAt(place);
    let nearest = null;
    let leastDistance = reach;
    for (const point of this.points) {
      const heightWeight = axes && this.axesAt(point) === axes ? HEIGHT_WEIGHT_IN_A_SPECTRUM : 1;
      const distance = Math.hypot(point.x - place.x, (point.y - place.y) * heightWeight);
      if (distance < leastDistance) {
        nearest = point;
        leastDistance = distance;
      }
    }
    return nearest;
  }

  // Returns the next point (step 1) or the previous one (step -1), going round. After none comes the first or last.
  pointAfter(point, step) {
    if (!point) return this.points.at(step > 0 ? 0 : -1);
    return this.points.at((this.points.indexOf(point) + step) % this.points.length);
  }
}

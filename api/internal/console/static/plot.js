// The plan, drawn from a sketch.

import {compare, drawMarks, drawReach} from "./marks.js";
import {element, number, painter, surface} from "./page.js";

/**
 * @typedef {import("./api.js").Dot} Dot
 * @typedef {{x: number, y: number}} Place
 * @typedef {{left: number, right: number, bottom: number, top: number}} Box
 */

/** How near, in pixels, the pointer must be to a point. */
const reach = 12;
const padding = 14;

/** @param {Dot} a @param {Dot | null} b */
export const same = (a, b) => b !== null && a.side === b.side && a.id === b.id;

/**
 * Returns the range to show for some values. It keeps the old one while that
 * suits them, so that the picture does not tremble with each update.
 * @param {number[]} values @param {number} low @param {number} high
 */
function range(values, low, high) {
  const least = Math.min(...values);
  const most = Math.max(...values);
  if (low <= least && most <= high && most - least > 0.6 * (high - low)) return [low, high];
  const margin = 0.03 * (most - least);
  return [least - margin, most + margin];
}

export class Plot {
  /** @param {AbortSignal} signal */
  constructor(signal) {
    /** @type {import("./api.js").Sketch | null} */
    this.sketch = null;
    /** @type {Dot | null} */
    this.selected = null;
    /** @type {Dot | null} */
    this.hovered = null;
    /** @type {Place | null} where the user has put the selected point, ahead of the sketch */
    this.held = null;
    /** @type {import("./marks.js").Marks | null} what differs from the last version drawn */
    this.marks = null;
    /** @type {Box} */
    this.box = {left: 0, right: 0, bottom: 0, top: 0};
    this.paint = painter("plot", signal, () => this.draw());
  }

  /** @param {import("./api.js").Sketch} sketch */
  show(sketch) {
    if (this.sketch && this.sketch.version !== sketch.version) {
      this.marks = this.sketch.version < sketch.version ? compare(this.sketch, sketch) : null;
    }
    this.sketch = sketch;
    // A point that was chosen by its ID has no place until a sketch holds it.
    this.selected = sketch.points.find(dot => same(dot, this.selected)) || this.selected;
    this.paint();
  }

  /** @param {Dot | null} dot */
  select(dot) {
    this.selected = dot;
    this.held = null;
    this.paint();
  }

  /** Maps between the sketch's coordinates and the canvas's pixels. */
  transform() {
    const {clientWidth: width, clientHeight: height} = element("plot");
    const {left, right, bottom, top} = this.box;
    const centre = {x: (left + right) / 2, y: (bottom + top) / 2};
    const layout = this.sketch ? this.sketch.layout : "";
    // A degree of longitude is shorter away from the equator.
    const squeeze = layout === "map" ? Math.max(0.1, Math.cos(centre.y * Math.PI / 180)) : 1;
    const across = (width - 2 * padding) / (right - left);
    const up = (height - 2 * padding) / (top - bottom);
    /** @param {number} scale infinite if the points have no extent */
    const finite = scale => Number.isFinite(scale) ? scale : 100;
    const even = finite(Math.min(across / squeeze, up));
    const [sx, sy] = layout === "rows" ? [finite(across), 0.6 * finite(up)] : [even * squeeze, even];
    return {
      /** @param {Place} p */
      toScreen: p => ({x: width / 2 + (p.x - centre.x) * sx, y: height / 2 - (p.y - centre.y) * sy}),
      /** @param {Place} p */
      fromScreen: p => ({x: centre.x + (p.x - width / 2) / sx, y: centre.y - (p.y - height / 2) / sy}),
    };
  }

  /** Returns the pixel of each point of the sketch. */
  places() {
    const {toScreen} = this.transform();
    return this.sketch ? this.sketch.points.map(dot => toScreen(this.held && same(dot, this.selected) ? this.held : dot)) : [];
  }

  /** @param {Place} pixel @returns {Dot | null} */
  nearest(pixel) {
    let best = reach;
    let found = -1;
    this.places().forEach((p, i) => {
      const distance = Math.hypot(p.x - pixel.x, p.y - pixel.y);
      if (distance < best) [best, found] = [distance, i];
    });
    return this.sketch && found >= 0 ? this.sketch.points[found] : null;
  }

  draw() {
    const canvas = surface("plot");
    const {pen, width, colour} = canvas;
    const marker = element("marker");
    marker.hidden = true;
    if (!this.sketch || this.sketch.points.length === 0) return;
    const {points, flows} = this.sketch;
    if (!this.held) {
      const [left, right] = range(points.map(p => p.x), this.box.left, this.box.right);
      const [bottom, top] = range(points.map(p => p.y), this.box.bottom, this.box.top);
      this.box = {left, right, bottom, top};
    }
    const places = this.places();
    const focus = points.findIndex(dot => same(dot, this.hovered || this.selected));
    const radius = Math.min(6, Math.max(2.2, 75 / Math.sqrt(points.length)));
    const heaviest = flows.reduce((most, flow) => Math.max(most, flow.mass), 0);
    const colours = {card: colour("card"), flow: colour("flow"), text: colour("text"), source: colour("source"), target: colour("target")};

    const {toScreen} = this.transform();
    drawReach(canvas, this.sketch, places, focus, toScreen);
    pen.lineCap = "round";
    for (const {source, target, mass} of flows) {
      const lit = source === focus || target === focus;
      const weight = Math.sqrt(mass / heaviest);
      pen.strokeStyle = lit ? colours.text : colours.flow;
      pen.globalAlpha = lit ? 1 : (0.2 + 0.45 * weight) * Math.min(1, (radius / 3.5) ** 2);
      pen.lineWidth = 0.5 + 0.25 * radius * weight;
      pen.beginPath();
      pen.moveTo(places[source].x, places[source].y);
      pen.lineTo(places[target].x, places[target].y);
      pen.stroke();
    }

    if (this.marks) drawMarks(canvas, this.sketch, this.marks, places, radius, toScreen);

    pen.globalAlpha = 1;
    pen.strokeStyle = colour("held");
    pen.lineWidth = 1.5 + 0.4 * radius;
    pen.beginPath();
    for (const {source, target} of flows.filter(flow => flow.held)) {
      pen.moveTo(places[source].x, places[source].y);
      pen.lineTo(places[target].x, places[target].y);
    }
    pen.stroke();

    // The sides differ in shape too, for those who cannot tell the colours apart.
    pen.lineWidth = 1.2;
    points.forEach((dot, i) => {
      const {x, y} = places[i];
      pen.fillStyle = pen.strokeStyle = dot.side === "source" ? colours.source : colours.target;
      pen.beginPath();
      if (dot.side === "source") pen.arc(x, y, radius, 0, 2 * Math.PI);
      else pen.rect(x - 0.88 * radius, y - 0.88 * radius, 1.76 * radius, 1.76 * radius);
      if (dot.shipped === 0) pen.fillStyle = colours.card;
      pen.fill();
      if (dot.shipped === 0) pen.stroke();
    });

    if (focus < 0) return;
    marker.hidden = false;
    marker.style.left = `${places[focus].x}px`;
    marker.style.top = `${places[focus].y}px`;
    marker.classList.toggle("flipped", places[focus].x > width / 2);
    const {side, id, shipped, cost} = points[focus];
    const label = [`${side} ${id}`, shipped > 0 ? `cost ${number(cost, 3)}` : "unmatched"];
    if (flows.some(flow => flow.held && [flow.source, flow.target].includes(focus))) label.push("held");
    element("marker-label").textContent = label.join(" · ");
  }
}

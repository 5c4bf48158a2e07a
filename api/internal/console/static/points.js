// The plan by name: finding a point, who is unmatched, and a table of flows.

import {failure, get} from "./api.js";
import {element, fill, make, number, write} from "./page.js";
import {same} from "./plot.js";

/**
 * @typedef {import("./api.js").Sketch} Sketch
 * @typedef {import("./plot.js").Plot} Plot
 */

const mostRows = 200;

/** @param {string} side @param {string} id @returns {import("./api.js").Dot} */
const named = (side, id) => ({side, id, x: 0, y: 0, shipped: 0, cost: 0});

/**
 * Lets the user choose a point by typing its ID, or from the list of the unmatched.
 * @param {string} path @param {Plot} plot @param {AbortSignal} signal
 * @param {() => void} refresh asks for a sketch, which then holds the chosen point
 */
export function enableFinding(path, plot, signal, refresh) {
  const input = /** @type {HTMLInputElement} */ (element("find"));
  input.value = "";
  write("found", "");
  /** @param {import("./api.js").Dot | null} dot @param {string} message */
  const choose = (dot, message) => {
    write("found", message);
    plot.select(dot);
    refresh();
  };
  element("find-form").addEventListener("submit", async event => {
    event.preventDefault();
    const id = input.value;
    if (id === "") return choose(null, "");
    // Both sides may have the ID. Asking again finds the other point.
    for (const side of same(named("source", id), plot.selected) ? ["target", "source"] : ["source", "target"]) {
      try {
        await get(`${path}/plan?${new URLSearchParams({[side]: id})}`, signal);
        return choose(named(side, id), "");
      } catch (error) {
        if (failure(error).code !== "unknown_id") return write("found", failure(error).message);
      }
    }
    return choose(null, "No point has this ID.");
  }, {signal});
  // The list is rebuilt under the pointer, so a click may never complete.
  for (const type of ["pointerdown", "click"]) {
    element("unmatched-list").addEventListener(type, event => {
      const button = /** @type {Element} */ (event.target).closest("button");
      if (button) choose(named(button.className, button.value), "");
    }, {signal});
  }
}

/** @param {Sketch} sketch */
export function showUnmatched(sketch) {
  const {sources, targets} = sketch.unmatched || {sources: [], targets: []};
  const sides = /** @type {[string, string[]][]} */ ([["source", sources], ["target", targets]]);
  // The side with fewer comes first, since it is the one that waits.
  sides.sort((a, b) => a[1].length - b[1].length);
  const items = sides.flatMap(([side, ids]) => ids.map(id => {
    const button = make("button", side, id);
    button.setAttribute("value", id);
    return make("li", "", button);
  }));
  const total = sketch.unmatched_sources + sketch.unmatched_targets;
  element("unmatched-card").hidden = items.length === 0;
  write("unmatched-note", items.length < total ? `${items.length} of ${number(total, 16)}` : "");
  fill("unmatched-list", items);
}

/**
 * An instance with no positions has nothing to draw, so it gets a table: of the chosen
 * point's flows, or else of the held and the costliest.
 * @param {Sketch} sketch @param {Plot} plot
 */
export function showFlows({metric, points, flows}, {selected}) {
  const tabled = metric === "matrix";
  element("flows-frame").hidden = !tabled;
  element("plot-frame").hidden = tabled;
  if (!tabled) return;
  const shown = flows.filter(f => !selected || same(points[f.source], selected) || same(points[f.target], selected));
  shown.sort((a, b) => Number(Boolean(b.held)) - Number(Boolean(a.held)) || (b.cost || 0) - (a.cost || 0));
  fill("flows", shown.slice(0, mostRows).map(f => make("tr", "",
    make("td", "", make("span", "source", points[f.source].id)),
    make("td", "", make("span", "target", points[f.target].id)),
    make("td", "", number(f.mass, 6)),
    make("td", "", f.cost === undefined ? "" : number(f.cost, 6)),
    make("td", "", make("span", "pill", f.held ? "held" : "")))));
  if (selected) {
    write("flows-note", `${selected.side} ${selected.id} ${shown.length > 0 ? "has these flows" : "is unmatched"}. Find an empty ID to see all.`);
  } else {
    write("flows-note", shown.length > mostRows ? `The first ${mostRows}: held pairs, and then the costliest.` : "");
  }
}

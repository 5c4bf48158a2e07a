// The columns that the cost comes from.

import {refresher} from "./api.js";
import {bar, count, element, fill, make, number, write} from "./page.js";

const rows = 8;
/** An explanation copies the instance, so it is asked for less often than a sketch. */
const rest = 1000;

/**
 * Returns a function to call with each new sketch. A plan that the page draws as it
 * is needs no explanation, unless it has a threshold.
 * @param {string} path the instance's @param {AbortSignal} signal
 */
export function explainer(path, signal) {
  const markStale = refresher(`${path}/explain?top=0`, signal, rest, show, note => write("columns-note", note));
  fill("columns", []);
  write("columns-note", "");
  return (/** @type {import("./api.js").Sketch} */ sketch) => {
    const wanted = sketch.layout === "projection" || (sketch.dimensions > 0 && sketch.threshold !== undefined);
    element("explanation").hidden = !wanted;
    markStale(wanted);
  };
}

/** @param {import("./api.js").Explanation} explanation */
function show({version, coordinates}) {
  const total = coordinates.reduce((sum, column) => sum + column.cost, 0);
  /** @param {number} cost */
  const share = cost => `${(total ? 100 * cost / total : 0).toFixed(1)}%`;
  fill("columns", coordinates.slice(0, rows).map(({name, cost, shift}) => {
    const item = make("li", "", make("span", "name", name), bar(cost / coordinates[0].cost),
      make("span", "note", `${shift > 0 ? "+" : ""}${number(shift, 3)}`), share(cost));
    item.title = name;
    return item;
  }));
  const others = coordinates.slice(rows);
  const note = others.length > 0 ? `${count(others.length, "other")}: ${share(others.reduce((sum, column) => sum + column.cost, 0))} · ` : "";
  write("columns-note", coordinates.length > 0 ? `${note}version ${number(version, 16)}` : "There is no plan.");
}

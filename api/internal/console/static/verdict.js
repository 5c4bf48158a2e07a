// A monitor's verdict, with each column's two distributions.

import {refresher} from "./api.js";
import {count, element, fill, make, number, write, writePill} from "./page.js";

/**
 * @typedef {{label: string, reference: number, current: number}} Bar
 * @typedef {{name: string, kind: string, drift: boolean, missing: number[], histogram: Bar[]}} Column
 * @typedef {{version: number, drift: boolean | null, columns: Column[], joint: {drift: boolean},
 *   ignored: {name: string, reason: string}[], rows: number, window: number, level: number}} Verdict
 */

const mostColumns = 60;
const rest = 500;

/**
 * Returns a function to call whenever the monitor may have a new version.
 * @param {string} path the instance's @param {AbortSignal} signal
 */
export function followVerdict(path, signal) {
  fill("verdict-columns", []);
  for (const id of ["drift", "window", "verdict-note"]) write(id, "");
  return refresher(`${path}/drift`, signal, rest, show, note => write("verdict-note", note));
}

/** @param {Verdict} verdict */
function show({version, drift, columns, joint, ignored, rows, window, level}) {
  const full = drift !== null;
  if (full) {
    writePill("drift", drift ? "drift" : "no drift", !drift);
  } else {
    write("drift", "filling");
    element("drift").className = "pill";
  }
  const size = full ? `the last ${count(window, "row")}` : `${number(rows, 16)} of ${count(window, "row")}`;
  write("window", ["monitor", size, `level ${level}`, count(columns.length, "column")].join(" · "));
  fill("verdict-columns", columns.slice(0, mostColumns).map(column => card(column, full)));

  const notes = [];
  if (full) notes.push(`Taken together, the columns show ${joint.drift ? "drift" : "no drift"}.`);
  const others = columns.slice(mostColumns);
  if (others.length > 0) notes.push(`Of ${count(others.length, "more column")}, ${others.filter(column => column.drift).length} have drifted.`);
  if (ignored.length > 0) notes.push(`Ignored: ${ignored.map(({name, reason}) => `${name} (${reason})`).join(", ")}.`);
  write("verdict-note", [...notes, `Version ${number(version, 16)}.`].join(" "));
}

/**
 * A share is never rounded to nothing, or to all.
 * @param {number} share
 */
function percent(share) {
  if (share > 0 && share < 0.005) return "<1%";
  if (share < 1 && share >= 0.995) return ">99%";
  return `${Math.round(100 * share)}%`;
}

/** @param {number} before @param {number} after */
const change = (before, after) => `${percent(before)} → ${percent(after)}`;

/** @param {Column} column @param {boolean} judged */
function card({name, kind, drift, missing, histogram}, judged) {
  const verdict = make("span", drift ? "pill bad" : "pill good", judged ? (drift ? "drift" : "no drift") : "");
  const title = make("span", "name", name);
  title.title = name;
  const about = `${kind === "vector" ? "length of the vector" : kind} · empty ${change(missing[0], missing[1])}`;
  return make("li", drift ? "drifted" : "", make("h3", "", title, verdict), make("p", "note", about),
    ...kind === "category" ? sideways(histogram) : upright(histogram));
}

/**
 * Returns a bar's two marks, of which the longest in the histogram fills its room.
 * @param {Bar[]} histogram @param {Bar} bar @param {"width" | "height"} extent
 */
function pair(histogram, bar, extent) {
  const most = Math.max(...histogram.flatMap(({reference, current}) => [reference, current]));
  /** @param {string} side @param {number} share */
  const mark = (side, share) => {
    const made = make("i", side);
    made.style[extent] = `${100 * share / most || 0}%`;
    return made;
  };
  const made = make("div", "", mark("reference", bar.reference), mark("current", bar.current));
  made.title = `${bar.label}: ${change(bar.reference, bar.current)}`;
  return made;
}

/** @param {Bar[]} histogram */
function upright(histogram) {
  if (histogram.length === 0) return [];
  const ends = [histogram[0], histogram[histogram.length - 1]].map(bar => make("span", "", bar.label));
  return [make("div", "upright", ...histogram.map(bar => pair(histogram, bar, "height"))), make("p", "note split", ...ends)];
}

/** @param {Bar[]} histogram */
function sideways(histogram) {
  return [make("div", "sideways", ...histogram.flatMap(bar =>
    [make("span", "name", bar.label), pair(histogram, bar, "width"), make("span", "note", change(bar.reference, bar.current))]))];
}

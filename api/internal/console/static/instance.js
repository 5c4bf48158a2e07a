// One instance, live. Every result arrives on a watch; the sketch follows at
// whatever pace the node can afford.

import {failure, get, instancesPath, pause, repeat, watch} from "./api.js";
import {Chart, span} from "./chart.js";
import {enableDragging} from "./drag.js";
import {explainer} from "./explanation.js";
import {bar, count, element, fill, make, number, showAlert, write, writePill} from "./page.js";
import {Plot, same} from "./plot.js";
import {enableFinding, showFlows, showUnmatched} from "./points.js";
import {followVerdict} from "./verdict.js";

/** @typedef {import("./api.js").Sketch} Sketch */

/** @param {string} tenant @param {string} name @param {AbortSignal} signal */
export function showInstance(tenant, name, signal) {
  const path = `${instancesPath(tenant)}/${encodeURIComponent(name)}`;
  for (const id of [
    "status", "above", "shape", "blocked", "cost", "shipped", "version", "pivots", "changes", "caption", "hint", "reading", "top", "replicas",
    "flows",
  ]) {
    element(id).replaceChildren();
  }
  for (const id of ["unmatched", "radius", "held", "explanation", "unmatched-card"]) element(id).hidden = true;
  write("name", name);
  const chart = new Chart(signal);
  const plot = new Plot(signal);
  const settleDrag = enableDragging(path, plot, signal);
  const explain = explainer(path, signal);
  const refreshPlan = sketcher(path, plot, signal, sketch => {
    settleDrag();
    chart.setThreshold(sketch.threshold);
    explain(sketch);
  });
  enableFinding(path, plot, signal, refreshPlan);

  const refreshVerdict = followVerdict(path, signal);
  // A monitor shows its verdict in place of its plan.
  const page = element("instance").classList;
  page.remove("monitor");
  const refresh = () => page.contains("monitor") ? refreshVerdict() : refreshPlan();

  // The list is rebuilt under the pointer, so a click may never complete. One
  // with no count comes from the keyboard.
  for (const type of ["pointerdown", "click"]) {
    element("top").addEventListener(type, event => {
      const button = /** @type {Element} */ (event.target).closest("button");
      if (!button || !plot.sketch || (type === "click" && /** @type {MouseEvent} */ (event).detail > 0)) return;
      plot.select(plot.sketch.points[plot.sketch.top[Number(button.value)]]);
      showTop(plot.sketch, plot);
      showFlows(plot.sketch, plot);
    }, {signal});
  }

  /** @param {import("./api.js").Result[]} results */
  const receive = results => {
    const latest = results[results.length - 1];
    showAlert("");
    chart.add(results);
    writePill("status", latest.status, latest.status === "optimal");
    write("above", latest.above ? "above the threshold" : "");
    write("blocked", latest.blocked ? describeBlocked(latest.blocked) : "");
    write("shipped", number(latest.shipped, 6));
    write("cost", number(latest.cost, 8));
    write("version", number(latest.version, 16));
    write("pivots", number(latest.pivots, 16));
    refresh();
  };
  // Each stream starts afresh, since the name may be another instance by now.
  let depth = span;
  repeat(signal, 500, async () => {
    const {version} = await get(`${path}/cost`, signal);
    element("instance").hidden = false;
    chart.clear();
    await watch(path, Math.max(0, version - depth), signal, receive);
  }, problem => {
    if (problem.code === "history_expired") {
      depth = 1;
      return;
    }
    writePill("status", "not live", false);
    element("instance").hidden = problem.status >= 400 && problem.status < 500;
    showAlert(problem.status === 403 ? "This token may not read this instance." : problem.message);
  });

  // A description hashes the whole instance on every replica, so it is rare.
  repeat(signal, 5000, async () => {
    const description = await get(path, signal);
    showReplicas(description);
    if (page.contains("monitor") === Boolean(description.monitor)) return;
    page.toggle("monitor");
    refresh();
  }, () => fill("replicas", []));
}

/**
 * Returns a function that asks for a new sketch. One request is under way at a
 * time, and the slower it is the longer the rest, unless the user is dragging.
 * @param {string} path @param {Plot} plot @param {AbortSignal} signal @param {(sketch: Sketch) => void} shown
 */
function sketcher(path, plot, signal, shown) {
  let wanted = false;
  let running = false;
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    while (wanted && !signal.aborted) {
      wanted = false;
      const start = performance.now();
      const pin = plot.selected ? `?${new URLSearchParams({[plot.selected.side]: plot.selected.id})}` : "";
      try {
        /** @type {Sketch} */
        const sketch = await get(`${path}/sketch${pin}`, signal);
        plot.show(sketch);
        showShape(sketch);
        showTop(sketch, plot);
        showUnmatched(sketch);
        showFlows(sketch, plot);
        showMarks(plot);
        shown(sketch);
        await pause(plot.held ? 0 : Math.min(1000, Math.max(40, 2 * (performance.now() - start))));
      } catch (error) {
        wanted = true;
        if (failure(error).code === "unknown_id") {
          plot.select(null);
        } else if (!signal.aborted) {
          write("caption", `The plan is out of date. ${failure(error).message}`);
          await pause(1000);
        }
      }
    }
    running = false;
  };
}

/** @param {Sketch} sketch */
function showShape(sketch) {
  const shape = [count(sketch.sources, "source"), count(sketch.targets, "target")];
  if (sketch.dimensions > 0) shape.push(count(sketch.dimensions, "dimension"));
  shape.push(sketch.metric, sketch.mass);
  if (sketch.threshold !== undefined) shape.push(`threshold ${number(sketch.threshold, 6)}`);
  write("shape", shape.join(" · "));

  const {unmatched_sources: sources, unmatched_targets: targets} = sketch;
  element("unmatched").hidden = sources + targets === 0;
  write("unmatched", `unmatched: ${count(sources, "source")}, ${count(targets, "target")}`);
  element("held").hidden = !sketch.held_flows;
  write("held", count(sketch.held_flows || 0, "held pair"));
  element("radius").hidden = sketch.max_cost === undefined;
  const limit = number(sketch.max_cost || 0, 6);
  write("radius", sketch.metric === "haversine" ? `radius ${limit} km` : `max cost ${limit}`);

  const sampled = sketch.points.length < sketch.sources + sketch.targets;
  const caption = [`${sampled ? `A sample: ${number(sketch.flows.length, 16)} of ` : ""}${count(sketch.total_flows, "flow")}`];
  if (sketch.layout === "projection") caption.push("projected on two principal components");
  if (sketch.layout === "map") caption.push("by longitude and latitude");
  write("caption", [...caption, `version ${number(sketch.version, 16)}`].join(" · "));
}

/** @param {{side: string, ids: string[]}} blocked */
function describeBlocked({side, ids}) {
  return `The allowed partners of these ${side}s cannot take their mass: ${ids.slice(0, 10).join(", ")}${ids.length > 10 ? " and more" : ""}`;
}

/** @param {Plot} plot */
function showMarks({marks, sketch}) {
  if (!marks || !sketch) return fill("changes", []);
  const since = marks.since + 1 === sketch.version ? `Version ${number(sketch.version, 16)}` : `Since version ${number(marks.since, 16)}`;
  const parts = [make("span", "", `${since}${marks.sampled ? ", in the sample" : ""}:`),
    make("span", "made", `${count(marks.made.size, "flow")} new or changed`), make("span", "gone", `${number(marks.gone.length, 16)} gone`)];
  if (marks.placed.size > 0) parts.push(make("span", "moved", `${count(marks.placed.size, "point")} new or moved`));
  fill("changes", parts);
}

/** @param {Sketch} sketch @param {Plot} plot */
function showTop(sketch, plot) {
  const dots = sketch.top.map(i => sketch.points[i]);
  const items = dots.map((dot, place) => {
    const button = make("button", "", make("span", dot.side, dot.id), bar(dot.cost / dots[0].cost),
      make("span", "note", number(dot.cost, 3)), `${(100 * dot.cost / sketch.paid).toFixed(1)}%`);
    button.title = `${dot.side} ${dot.id}`;
    button.setAttribute("value", String(place));
    button.setAttribute("aria-pressed", String(same(dot, plot.selected)));
    return make("li", "", button);
  });
  fill("top", items.length > 0 ? items : [make("li", "note", "No flow costs anything.")]);
}

/** @param {import("./api.js").Description} instance */
function showReplicas(instance) {
  fill("replicas", instance.replicas.map(replica => {
    const ready = replica.state === "ready";
    const leads = replica.node === instance.leader;
    return make("li", "",
      make("span", ready ? "node up" : "node", replica.node),
      ready ? make("span", leads ? "pill good" : "note", leads ? "leader" : "follower") : make("span", "pill bad", replica.state),
      make("span", "note", ready ? `v${replica.version}` : ""),
      make("code", "note", replica.digest.slice(0, 7)));
  }));
}

// The first page: every tenant that the token may see, and the state of its instances.
// It reads each tenant's metrics, which wake no instance.

import {failure, get, getText, instancesPath, repeat, tenantPath} from "./api.js";
import {count, element, fill, make, number, showAlert, write} from "./page.js";
import {link} from "./sidebar.js";

/** @typedef {{name: string, values: Map<string, number>}} Row the values are by series, or by side */

const refresh = 3000;
const mostRows = 200;

/**
 * @param {string | undefined} only the one tenant to show, if not all
 * @param {AbortSignal} signal
 * @param {(tenant: string) => void} chosen is told once, unless `only` is given, which tenant comes first
 */
export function showOverview(only, signal, chosen) {
  let told = Boolean(only);
  const tenants = async () => {
    if (only) return [only];
    try {
      return (await get("v1/tenants", signal)).tenants.map((/** @type {{name: string}} */ tenant) => tenant.name);
    } catch (error) {
      // A tenant's token may not list the tenants, and the refusal names its own.
      const own = failure(error).status === 403 && /tenant "([^"]+)"/.exec(failure(error).message);
      if (!own) throw error;
      only = own[1];
      return [only];
    }
  };
  fill("tenants", []);
  repeat(signal, refresh, async () => {
    const names = await tenants();
    if (!told) chosen(names.includes("default") ? "default" : names[0]);
    told = true;
    const cards = [];
    const all = [];
    let unread = 0;
    for (const tenant of names) {
      try {
        const rows = await readRows(tenant, signal);
        all.push(...rows);
        cards.push(card(tenant, rows));
      } catch (error) {
        // Among several tenants, one that fails must not hide the others.
        if (only || signal.aborted) throw error;
        unread++;
        cards.push(make("section", "card", make("h2", "", tenant), make("p", "note bad", failure(error).message)));
      }
    }
    const above = all.filter(isAbove).length;
    const drifted = all.filter(hasDrifted).length;
    showAlert("");
    write("totals", [count(names.length, "tenant"), count(all.length, "instance"),
      ...drifted ? [`${drifted} drifted`] : [], ...above ? [`${above} above the threshold`] : []].join(" · "));
    fill("tenants", cards);
    element("overview").hidden = false;
    element("welcome").hidden = all.length + unread > 0;
  }, problem => showAlert(problem.status === 403 ? "This token may not read this tenant." : problem.message));
}

/** @param {string} tenant @param {AbortSignal} signal @returns {Promise<Row[]>} */
async function readRows(tenant, signal) {
  const [page, metrics] = await Promise.all([get(instancesPath(tenant), signal), getText(`${tenantPath(tenant)}/metrics`, signal)]);
  // An instance that no node could report on is in the list alone.
  /** @type {Map<string, Map<string, number>>} */
  const found = new Map(page.instances.map((/** @type {{name: string}} */ {name}) => [name, new Map()]));
  for (const [, series, labels, value] of metrics.matchAll(/^otnode_instance_(\w+)\{(.*)\} (\S+)$/gm)) {
    // A column's name is the user's text, which could pass for other labels.
    if (series === "column_drift") continue;
    const [name, side] = [/\bname="([^"]*)"/, /\bside="([^"]*)"/].map(label => (label.exec(labels) || [])[1]);
    if (name && !Number.isNaN(Number(value))) found.set(name, (found.get(name) || new Map()).set(side || series, Number(value)));
  }
  return [...found].map(([name, values]) => ({name, values}));
}

/** @param {Row} row */
const isAbove = ({values}) => Number(values.get("cost")) > Number(values.get("threshold"));

/** @param {Row} row */
const hasDrifted = ({values}) => values.get("drift") === 1;

/** @param {Row} row */
const alarms = row => isAbove(row) || hasDrifted(row);

/** @param {Row} row */
function state(row) {
  const {values} = row;
  if (!values.has("version")) return make("span", "pill bad", "not reported");
  if (hasDrifted(row)) return make("span", "pill bad", "drift");
  if (values.has("window")) return values.has("drift") ? make("span", "pill good", "no drift") : make("span", "pill", "filling");
  if (isAbove(row)) return make("span", "pill bad", "above the threshold");
  if (values.has("cost")) return make("span", "pill good", "optimal");
  return values.get("source") && values.get("target") ? make("span", "pill bad", "no plan") : make("span", "pill", "empty");
}

/** @param {string} text @param {string} address */
function anchor(text, address) {
  const made = make("a", "", text);
  made.setAttribute("href", address);
  return made;
}

/** @param {string} tenant @param {Row[]} rows */
function card(tenant, rows) {
  const shown = rows.sort((a, b) => Number(alarms(b)) - Number(alarms(a)) || (a.name < b.name ? -1 : 1)).slice(0, mostRows);
  const total = `${shown.length < rows.length ? `${shown.length} of ` : ""}${count(rows.length, "instance")}`;
  const heading = make("h2", "", anchor(tenant, link(tenant, "")), make("span", "note", total));
  if (rows.length === 0) return make("section", "card", heading);
  /** @param {string} tag @param {(Node | string)[]} cells */
  const line = (tag, cells) => make("tr", "", ...cells.map(cell => make(tag, "", cell)));
  const lines = shown.map(row => {
    /** @param {string} series @param {number} digits */
    const value = (series, digits) => row.values.has(series) ? number(Number(row.values.get(series)), digits) : "";
    return line("td", [anchor(row.name, link(tenant, row.name)), state(row),
      value("source", 16), value("target", 16), value("cost", 6), value("threshold", 6), value("version", 16)]);
  });
  return make("section", "card", heading, make("table", "",
    make("thead", "", line("th", ["Instance", "State", "Sources", "Targets", "Cost", "Threshold", "Version"])), make("tbody", "", ...lines)));
}

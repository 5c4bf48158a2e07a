// Requests to the node that served the page. Each carries the user's token.

/**
 * @typedef {{version: number, status: string, cost: number | null, pivots: number, shipped: number,
 *   above?: boolean, time?: string, blocked?: {side: string, ids: string[]}}} Result
 * @typedef {{metric: string, mass: string, sources: number, targets: number, dimensions: number}} Shape
 * @typedef {{side: string, id: string, x: number, y: number, shipped: number, cost: number}} Dot
 * @typedef {{source: number, target: number, mass: number, cost?: number, held?: boolean}} Line
 * @typedef {Result & Shape & {layout: string, total_flows: number, paid: number,
 *   max_cost?: number, threshold?: number, unmatched_sources: number, unmatched_targets: number,
 *   held_flows?: number, unmatched?: {sources: string[], targets: string[]},
 *   points: Dot[], flows: Line[], top: number[]}} Sketch
 * @typedef {{name: string, cost: number, shift: number}} Coordinate
 * @typedef {{version: number, cost: number | null, coordinates: Coordinate[]}} Explanation
 * @typedef {{node: string, state: string, version: number, digest: string}} Replica
 * @typedef {{leader: string, replicas: Replica[]}} Description
 * @typedef {{id: string, state: string, drain?: string, zone?: string, replicas: number, leaders: number}} Member
 * @typedef {{node: string, leader: string, nodes: Member[] | null}} Cluster
 * @typedef {{name: string, nodes: string[] | null}} Summary
 * @typedef {{instances: Summary[], next?: string}} Page
 */

const tokenKey = "otnode.token";
/** Above the node's own deadline, and its pause between a stream's comments. */
const patience = 20000;

/** A failed request. Its status is 0 if there was no answer. */
export class Failure extends Error {
  /** @param {number} status @param {string} code @param {string} detail */
  constructor(status, code, detail) {
    super(detail);
    this.status = status;
    this.code = code;
  }
}

/** @param {unknown} error @returns {Failure} */
export function failure(error) {
  return error instanceof Failure ? error : new Failure(0, "", "This node does not answer. Trying again.");
}

/** Fires "unauthorized" when the node wants a token, or another one. */
export const session = new EventTarget();

/** The token lasts as long as the tab, and is never part of a URL. */
export const token = () => sessionStorage.getItem(tokenKey) || "";

/** @param {string} value */
export const setToken = value => sessionStorage.setItem(tokenKey, value);

/** @param {string} tenant */
export const tenantPath = tenant => `v1/tenants/${encodeURIComponent(tenant)}`;

/** @param {string} tenant */
export const instancesPath = tenant => `${tenantPath(tenant)}/instances`;

/**
 * Sends a request and lets read consume a successful answer. It gives up when
 * the signal aborts, or when `patience` passes with no call of alive.
 * @template T
 * @param {string} path
 * @param {AbortSignal} signal
 * @param {{method?: string, body?: string, headers?: Record<string, string>}} options
 * @param {(response: Response, alive: () => void) => Promise<T>} read
 * @returns {Promise<T>}
 */
async function request(path, signal, options, read) {
  const headers = new Headers(options.headers);
  if (token()) headers.set("Authorization", `Bearer ${token()}`);
  const attempt = new AbortController();
  const abort = () => attempt.abort();
  let timer = 0;
  const alive = () => {
    clearTimeout(timer);
    timer = setTimeout(abort, patience);
  };
  alive();
  signal.addEventListener("abort", abort);
  if (signal.aborted) abort();
  try {
    const response = await fetch(path, {...options, headers, signal: attempt.signal, redirect: "error"});
    if (response.ok) return await read(response, alive);
    // A proxy's refusal need not be problem details.
    const problem = await response.json().catch(() => null) || {};
    if (response.status === 401 && !signal.aborted) session.dispatchEvent(new Event("unauthorized"));
    throw new Failure(response.status, problem.code || "", problem.detail || `The answer was ${response.status}.`);
  } finally {
    clearTimeout(timer);
    signal.removeEventListener("abort", abort);
    abort();
  }
}

/** @param {string} path @param {AbortSignal} signal @returns {Promise<any>} */
export const get = (path, signal) => request(path, signal, {}, response => response.json());

/** @param {string} path @param {AbortSignal} signal */
export const getText = (path, signal) => request(path, signal, {}, response => response.text());

/**
 * @param {string} instance its path
 * @param {object} change one update
 * @param {AbortSignal} signal
 * @returns {Promise<Result>}
 */
export function update(instance, change, signal) {
  const options = {method: "POST", headers: {"Content-Type": "application/json"}, body: JSON.stringify({updates: [change]})};
  return request(`${instance}/updates`, signal, options, response => response.json());
}

/**
 * Follows one stream of results until it ends. EventSource cannot send a token.
 * @param {string} instance its path
 * @param {number} after the version before the first that is wanted
 * @param {AbortSignal} signal
 * @param {(results: Result[]) => void} receive
 */
export function watch(instance, after, signal, receive) {
  return request(`${instance}/watch`, signal, {headers: {"Last-Event-ID": String(after)}}, async (response, alive) => {
    if (!response.body) return;
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      alive();
      const events = (rest + chunk.value).split("\n\n");
      rest = events.pop() || "";
      const results = [];
      for (const event of events) {
        const data = /^data: (.*)$/m.exec(event);
        if (!data) continue;
        const value = JSON.parse(data[1]);
        if (event.startsWith("event: error")) throw new Failure(value.status, value.code, value.detail);
        results.push(value);
      }
      if (results.length > 0) receive(results);
    }
  });
}

/** @param {number} milliseconds @returns {Promise<void>} */
export const pause = milliseconds => new Promise(resolve => setTimeout(resolve, milliseconds));

/**
 * Runs step until the signal aborts, resting after each run. It stops at a 403, which
 * only another token can cure, and which is a line in the audit log each time.
 * @param {AbortSignal} signal
 * @param {number} rest milliseconds
 * @param {() => Promise<void>} step
 * @param {(problem: Failure) => void} failed
 */
export async function repeat(signal, rest, step, failed) {
  while (!signal.aborted) {
    try {
      await step();
    } catch (error) {
      if (!signal.aborted) failed(failure(error));
      if (failure(error).status === 403) return;
    }
    await pause(rest);
  }
}

/**
 * Keeps a view current. It returns a function that says whether the view is stale. While it is,
 * the path is read and shown, with a rest after each try.
 * @param {string} path @param {AbortSignal} signal @param {number} rest milliseconds
 * @param {(answer: any) => void} show @param {(note: string) => void} warn
 */
export function refresher(path, signal, rest, show, warn) {
  let stale = false;
  repeat(signal, rest, async () => {
    if (!stale) return;
    stale = false;
    show(await get(path, signal));
  }, problem => {
    // A request that is refused as it stands is not tried again before the next version.
    stale = problem.status !== 400;
    warn(`Out of date. ${problem.message}`);
  });
  return (isStale = true) => {
    stale = isStale;
  };
}

// Upload against the budget. The node gives only a counter, so the history starts when the page opens.

import { byId, update } from "./dom.js";

/** @import { Overview } from "./rpc.js" */

const HISTORY_MS = 60_000;
// Nodes send in bursts, once a round, so a rate over one poll would jump about.
const AVERAGE_MS = 2000;

/** @type {{time: number, bytes: number, rate: number | null}[]} */
let samples = [];

/** @param {number} bytesPerSecond */
function bandwidth(bytesPerSecond) {
  const bits = 8 * bytesPerSecond;
  const [size, unit] = bits >= 1e9 ? [1e9, "Gbps"] : bits >= 1e6 ? [1e6, "Mbps"] : [1e3, "Kbps"];
  return `${Number((bits / size).toPrecision(3))}\u00a0${unit}`;
}

/**
 * Adds a reading, and returns the rate up to it.
 * @param {number} time
 * @param {number} bytes
 */
function record(time, bytes) {
  const last = samples.at(-1);
  const hasRestarted = last && (bytes < last.bytes || time < last.time);
  samples = hasRestarted ? [] : samples.filter((sample) => time - sample.time <= HISTORY_MS);
  const base = samples.findLast((sample) => time - sample.time >= AVERAGE_MS);
  const rate = base ? (1000 * (bytes - base.bytes)) / (time - base.time) : null;
  samples.push({ time, bytes, rate });
  return rate;
}

/** @param {Overview} overview */
export function showUpload({ time_ms: now, status, upload_budget_bytes_per_s: budget }) {
  const current = record(now, status.bytes_sent);
  const percent = (100 * (current ?? 0)) / budget;
  const share = percent < 0.1 ? "<0.1%" : `${percent.toFixed(percent < 10 ? 1 : 0)}%`;
  update(byId("upload-rate"), current === null ? "Measuring…" : bandwidth(current));
  update(byId("upload-budget"), `${current === null ? "Against" : `${share} of`} a budget of ${bandwidth(budget)}`);
  byId("upload-share").style.width = `${Math.min(100, percent)}%`;

  const rates = samples.flatMap(({ time, rate }) => (rate === null ? [] : [{ time, rate }]));
  const peak = Math.max(0, ...rates.map(({ rate }) => rate));
  const points = rates.map(({ time, rate }) => [
    100 - (100 * (now - time)) / HISTORY_MS,
    100 - (100 * rate) / (peak || 1),
  ]);
  update(byId("upload-top"), `peak: ${rates.length ? bandwidth(peak) : "–"}`);
  byId("upload-line").setAttribute("points", points.join(" "));
  byId("upload-area").setAttribute("points", [[points[0]?.[0] ?? 100, 100], ...points, [100, 100]].join(" "));
}

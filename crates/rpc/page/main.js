// Polls the node, and shows what it says.

import {
  badge,
  byId,
  copyable,
  count,
  duration,
  el,
  hex,
  link,
  number,
  sentence,
  startCopying,
  update,
} from "./dom.js";
import { showPeers } from "./peers.js";
import { Refusal, call } from "./rpc.js";
import { startSearch } from "./search.js";
import { isDecided, showSlots, startSlots } from "./slots.js";
import { hasStopped, summarise } from "./summary.js";
import { showUpload } from "./upload.js";

/** @import { Content, Tone } from "./dom.js" */
/** @import { Overview, Status } from "./rpc.js" */

const POLL_MS = 500;

/** @type {Record<Status["state"], [Tone, string]>} */
const STATES = { live: ["good", "Live"], syncing: ["warn", "Syncing"], frozen: ["bad", "Frozen"] };

/**
 * @param {Tone} tone
 * @param {string} headline
 * @param {...Content} grounds
 */
function showSummary(tone, headline, ...grounds) {
  byId("summary").className = `card ${tone}`;
  update(byId("headline"), headline);
  update(byId("findings"), ...grounds);
}

/**
 * @param {string} id
 * @param {[string, Content, string][]} figures Each has a name, a value and a note.
 */
function showTiles(id, figures) {
  const tiles = figures.map(([name, value, note]) =>
    el("div", "tile", el("dt", "", name), el("dd", "figure", value), el("dd", "hint", note)),
  );
  update(byId(id), ...tiles);
}

/**
 * A payment waits half a slot on average, and then for that slot to execute.
 * @param {Overview} overview
 * @returns {[string, string]}
 */
function paymentTime(overview) {
  const { status, slot_ms, confirmation_ms: usual, waiting_ms: waiting } = overview;
  if (hasStopped(overview) || status.state === "frozen") return ["–", "nothing confirms here now"];
  if (usual === null || status.state !== "live") return ["–", "not known until the node is live"];
  return [`about ${duration(slot_ms / 2 + Math.max(usual, waiting))}`, "until it is final, going by the last slots"];
}

/** @param {Overview} overview */
function showConnection(overview) {
  showTiles("connection", [
    [
      "RPC address",
      copyable(new URL("./", location.href).href.replace(/\/$/, "")),
      "for wallets and tools; ws:// works too",
    ],
    ["Chain id", String(overview.chain_id), `0x${overview.chain_id.toString(16)}`],
    ["A payment takes", ...paymentTime(overview)],
  ]);
}

/** @param {Overview} overview */
function showFigures(overview) {
  const { status, slots, slot_ms, pool, totals, checkpoint_slot, checkpoint_age_ms, proven_block } = overview;
  const decided = slots.filter(isDecided);
  const early = decided.filter((slot) => slot.path === "early").length;
  const share = decided.length && overview.can_confirm_early ? `${Math.round((100 * early) / decided.length)}%` : "–";
  const age = checkpoint_slot === null || checkpoint_age_ms === null ? null : duration(checkpoint_age_ms);
  const proven = proven_block === null ? "–" : link(proven_block, number(proven_block));
  const origin = overview.block_slot === null ? "the genesis" : `made in slot ${overview.block_slot}`;
  const earlyNote = overview.can_confirm_early
    ? `${early} of the last ${count(decided.length, "slot")}`
    : "never, under classic rules";
  showTiles("figures", [
    ["Latest block", link(status.block, number(status.block)), origin],
    ["Last proven block", proven, overview.proofs_stopped ? "proofs have stopped" : "signed by over two thirds"],
    [
      "Slots in flight",
      number(slots.length - decided.length),
      `one every ${duration(slot_ms)}; now slot ${status.slot}, epoch ${status.epoch}`,
    ],
    ["Decided early", share, earlyNote],
    ["Checkpoint age", age ?? "–", age ? `signed before slot ${checkpoint_slot}` : "too few signatures"],
    ["Transactions waiting", number(pool.pending + pool.queued), `${number(totals.transactions)} executed since start`],
  ]);
}

/**
 * @param {Tone} tone
 * @param {string} state
 */
function showState(tone, state) {
  update(byId("state"), badge(tone, state));
  document.title = [state, byId("name").textContent, "BCube"].filter(Boolean).join(" · ");
}

/** @param {Overview} overview */
function show(overview) {
  const { status, version, genesis_hash } = overview;
  byId("overview").hidden = false;
  document.body.classList.remove("stale");
  update(byId("name"), status.name);
  showState(...STATES[status.state]);
  const alarms = status.alarms.map((alarm) => el("p", "notice bad", el("strong", "", "Alarm: "), sentence(alarm)));
  update(byId("alarms"), ...alarms);
  showSummary(...summarise(overview));
  showConnection(overview);
  showFigures(overview);
  showSlots(overview);
  showPeers(overview);
  showUpload(overview);
  const about = `This is one node's view, by BCube ${version}. The hash of its genesis file is `;
  update(byId("about"), about, hex(genesis_hash), ". All nodes of this chain share it. It is not the hash of block 0.");
}

/**
 * @param {unknown} error
 * @param {Date | undefined} lastAnswer
 */
function showSilence(error, lastAnswer) {
  const isRefused = error instanceof Refusal;
  const age = lastAnswer
    ? `The rest of this page is from ${lastAnswer.toLocaleTimeString()}, and is out of date. `
    : "";
  const text = `${isRefused ? `${error.message}. ` : ""}${age}The page keeps asking.`;
  document.body.classList.add("stale");
  showState("bad", isRefused ? "Refused" : "No answer");
  showSummary("bad", isRefused ? "The node refuses this page's calls" : "The node is not answering", el("p", "", text));
}

/** @param {Date} [lastAnswer] */
function poll(lastAnswer) {
  const started = performance.now();
  call("bcube_getOverview")
    .then(
      (overview) => {
        lastAnswer = new Date();
        show(overview);
      },
      (error) => showSilence(error, lastAnswer),
    )
    .finally(() => setTimeout(poll, Math.max(POLL_MS / 5, started + POLL_MS - performance.now()), lastAnswer));
}

startCopying();
startSlots();
startSearch();
poll();

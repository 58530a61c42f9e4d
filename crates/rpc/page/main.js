// Polls the node, and sums up what it knows in plain words.

import { badge, byId, count, duration, el, link, names, number, sentence, update } from "./dom.js";
import { absentVoters, isBanned, isDown, showPeers } from "./peers.js";
import { Refusal, call } from "./rpc.js";
import { startSearch } from "./search.js";
import { isDecided, isEquivocation, showSlots, startSlots } from "./slots.js";
import { showUpload } from "./upload.js";

/** @import { Content, Tone } from "./dom.js" */
/** @import { Overview, Status } from "./rpc.js" */

const POLL_MS = 500;

/** @type {Record<Status["state"], [Tone, string]>} */
const STATES = { live: ["good", "Live"], syncing: ["warn", "Syncing"], frozen: ["bad", "Frozen"] };

/**
 * @param {string[]} who
 * @param {string} one
 * @param {string} many
 */
const subject = (who, one, many) => `${names(who)} ${who.length === 1 ? one : many}`;

/**
 * Signs of trouble in the recent slots. Only a signature proves cheating: silence may be a crash or a bad link.
 * @param {Overview} overview
 */
function troubles(overview) {
  const { slots, peers } = overview;
  const validators = peers.filter((peer) => peer.validator !== null);
  const doubled = slots.filter(isEquivocation);
  const signers = [...new Set(doubled.map((slot) => slot.proposer_name))];
  const banned = validators.filter(isBanned).map((peer) => peer.name);
  const down = validators.filter(isDown).map((peer) => peer.name);
  const absent = [...absentVoters(overview)].filter((name) => !down.includes(name));
  const empty = slots.filter((slot) => slot.outcome === "skipped" && slot.path !== "synced" && !isEquivocation(slot));

  /** @type {[Tone, string][]} */
  const seen = [];
  if (signers.length) {
    const skipped = doubled.length === 1 ? "That slot was" : `Those ${doubled.length} slots were`;
    seen.push(["bad", `${subject(signers, "signed", "each signed")} two blocks for one slot. ${skipped} skipped.`]);
  }
  if (banned.length) seen.push(["bad", `${subject(banned, "is", "are")} banned for sending invalid messages.`]);
  if (down.length) seen.push(["warn", `${subject(down, "is", "are")} down, or cut off from this node.`]);
  if (absent.length) seen.push(["warn", `No votes came from ${names(absent)}, and blocks took the slow, full path.`]);
  if (empty.length) seen.push(["warn", `No whole block came in time for ${count(empty.length, "slot")}.`]);
  return { seen, cheats: new Set([...signers, ...banned]).size, isImpaired: down.length + absent.length > 0 };
}

/**
 * What has held all the same.
 * @param {Overview} overview
 */
function progress({ slots, peers, status }) {
  const decided = slots.filter(isDecided);
  const blocks = decided.filter((slot) => slot.outcome === "block");
  const since = slots[0]?.slot ?? 0;
  const agreeing = peers.filter((peer) => peer.validator !== null && (peer.agrees_before_slot ?? 0) > since);

  /** @type {[Tone, string][]} */
  const held = [];
  if (blocks.length) {
    held.push([
      "good",
      `${count(blocks.length, "block")} confirmed in the last ${count(decided.length, "decided slot")}.`,
    ]);
  }
  if (agreeing.length) {
    const upTo = Math.min(...agreeing.map((peer) => peer.agrees_before_slot ?? 0)) - 1;
    const who = agreeing.map((peer) => peer.name);
    held.push(["good", `${subject(who, "has", "have")} signed the same chain as this node, up to slot ${upTo}.`]);
  }
  if (decided.length && !status.alarms.length) held.push(["good", "This node has seen no sign of a fork."]);
  return { held, isConfirming: blocks.length > 0, hasDecided: decided.length > 0 };
}

/**
 * @param {string} title
 * @param {[Tone, string][]} items
 */
function findings(title, items) {
  const list = el("ul", "", ...items.map(([tone, text]) => el("li", tone, text)));
  return items.length ? [el("div", "", el("h3", "", title), list)] : [];
}

/**
 * @param {Overview} overview
 * @returns {[Tone, string, ...Content[]]} A tone, a headline, and the grounds for it.
 */
function summarise(overview) {
  const { status, time_ms: now, genesis_ms: start } = overview;
  const reason = el("p", "", sentence(status.reason ?? "no reason is given"));
  if (status.attack) {
    const warning = `It runs the devnet's “${status.attack}” attack. Open an honest node's page to see what holds.`;
    return ["bad", "This node is one of the attackers", el("p", "", warning)];
  }
  if (status.state === "frozen")
    return ["bad", `Frozen at block ${status.block}: this node needs its operator`, reason];
  const { seen, cheats, isImpaired } = troubles(overview);
  if (now < start) {
    const wait = el("p", "", `Slot 0 starts in ${duration(1000 * Math.ceil((start - now) / 1000))}.`);
    return ["plain", "The chain has not started yet", wait, ...findings("What this node sees", seen)];
  }
  if (status.state === "syncing") {
    return ["warn", "This node is catching up", reason, ...findings("What this node sees", seen)];
  }

  const { held, isConfirming, hasDecided } = progress(overview);
  const grounds = [...findings("What this node sees", seen), ...findings("What holds", held)];
  if (status.alarms.length) return ["bad", "An alarm needs this node's operator", ...grounds];
  if (!hasDecided) return ["plain", "Waiting for the first slot to be decided", ...grounds];
  if (!isConfirming) return ["warn", `${cheats ? "Under attack: no" : "No"} recent slot has made a block`, ...grounds];
  if (cheats) {
    const attackers = `${cheats} of ${count(overview.validators, "validator")}`;
    return ["warn", `Under attack by ${attackers}, and still confirming blocks`, ...grounds];
  }
  if (isImpaired) return ["warn", "Confirming blocks, without some validators", ...grounds];
  return ["good", "Confirming blocks", ...grounds];
}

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

/** @param {Overview} overview */
function showFigures(overview) {
  const { status, slots, slot_ms, pool, totals, checkpoint_slot, checkpoint_age_ms, proven_block } = overview;
  const decided = slots.filter(isDecided);
  const early = decided.filter((slot) => slot.path === "early").length;
  const share = decided.length ? `${Math.round((100 * early) / decided.length)}%` : "–";
  const age = checkpoint_slot === null || checkpoint_age_ms === null ? null : duration(checkpoint_age_ms);
  const proven = proven_block === null ? "–" : link(proven_block, number(proven_block));
  /** @type {[string, Content, string][]} */
  const figures = [
    ["Latest block", link(status.block, number(status.block)), `slot ${status.slot}, epoch ${status.epoch}`],
    ["Last proven block", proven, overview.proofs_stopped ? "proofs have stopped" : "signed by over two thirds"],
    ["Slots in flight", number(slots.length - decided.length), `one starts every ${duration(slot_ms)}`],
    ["Decided early", share, `${early} of the last ${count(decided.length, "slot")}`],
    ["Checkpoint age", age ?? "–", age ? `signed before slot ${checkpoint_slot}` : "too few signatures"],
    ["Transactions waiting", number(pool.pending + pool.queued), `${number(totals.transactions)} executed since start`],
  ];
  const tiles = figures.map(([name, value, note]) =>
    el("div", "", el("dt", "", name), el("dd", "figure", value), el("dd", "hint", note)),
  );
  update(byId("figures"), ...tiles);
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
  const { status, version, chain_id, genesis_hash } = overview;
  byId("overview").hidden = false;
  document.body.classList.remove("stale");
  update(byId("name"), status.name);
  showState(...STATES[status.state]);
  const alarms = status.alarms.map((alarm) => el("p", "notice bad", el("strong", "", "Alarm: "), sentence(alarm)));
  update(byId("alarms"), ...alarms);
  showSummary(...summarise(overview));
  showFigures(overview);
  showSlots(overview);
  showPeers(overview);
  showUpload(overview);
  const about = `This is one node's view. BCube ${version}, chain ${chain_id}, genesis `;
  update(byId("about"), about, el("span", "hex", genesis_hash));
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

startSlots();
startSearch();
poll();

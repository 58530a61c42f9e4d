// Sums up what the node knows in plain words.

import { copyable, count, duration, el, names, sentence } from "./dom.js";
import { absentVoters, isBanned, isDown } from "./peers.js";
import { isDecided, isEquivocation, isIdle } from "./slots.js";

/** @import { Content, Tone } from "./dom.js" */
/** @import { Overview } from "./rpc.js" */

/** What a busy node may add to a slot's longest time. */
const GRACE_MS = 3000;

/**
 * The validators that have been caught since the page opened. Bans end and slots scroll away, but they stay.
 * @type {Set<string>}
 */
const caught = new Set();

/**
 * Nothing has executed for longer than any slot takes.
 * @param {Overview} overview
 */
export function hasStopped({ status, slot_ms, waiting_ms, standing_ms }) {
  return Math.min(waiting_ms, standing_ms) > status.worst_case_rounds * status.round_ms + slot_ms + GRACE_MS;
}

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
  const skips = slots.filter((slot) => slot.outcome === "skipped" && slot.path !== "synced");
  const empty = skips.filter((slot) => !isEquivocation(slot) && !isIdle(slot));
  const proposers = [...new Set(empty.map((slot) => slot.proposer_name))];
  const earlier = validators.filter((peer) => peer.equivocations).map((peer) => peer.name);
  for (const name of [...signers, ...banned, ...earlier]) caught.add(name);

  /** @type {[Tone, string][]} */
  const seen = [];
  if (signers.length) {
    const skipped = doubled.length === 1 ? "That slot was" : `Those ${doubled.length} slots were`;
    seen.push(["bad", `${subject(signers, "signed", "each signed")} two blocks for one slot. ${skipped} skipped.`]);
  }
  if (banned.length) seen.push(["bad", `${subject(banned, "is", "are")} banned for sending invalid messages.`]);
  if (down.length) seen.push(["warn", `${subject(down, "is", "are")} down, or cut off from this node.`]);
  if (absent.length) seen.push(["warn", `No votes came from ${names(absent)}, and blocks took the slow, full path.`]);
  if (empty.length) {
    seen.push(["warn", `No whole block came in time for ${count(empty.length, "slot")} of ${names(proposers)}.`]);
  }
  const past = [...caught].filter((name) => !signers.includes(name) && !banned.includes(name));
  const cheats = signers.length + banned.length ? caught.size : 0;
  if (cheats && past.length) seen.push(["bad", `${subject(past, "was", "were")} caught cheating earlier.`]);
  return { seen, cheats, isImpaired: down.length + absent.length + empty.length > 0 };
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
  return { held, hasBlocks: blocks.length > 0, isReady: decided.some(isIdle), hasDecided: decided.length > 0 };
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
 * The node's commands are shown apart from its reason, which has names that others chose.
 * @param {Overview} overview
 */
function remedies(overview) {
  const way = (/** @type {string} */ title, /** @type {boolean} */ trusts, /** @type {Content[]} */ ...warning) => {
    const chosen = overview.remedies.filter((remedy) => remedy.trusts_a_peer === trusts);
    const steps = chosen.flatMap(({ advice, command }) => [el("p", "", sentence(advice)), copyable(command)]);
    return chosen.length ? [el("div", "remedy", el("h3", "", title), ...warning, ...steps)] : [];
  };
  const warning = "If the validator that you trust is lying, this node ends on a false chain.";
  return [
    ...way("The safe way", false),
    ...way("Only if you know who is honest", true, el("p", "notice bad", warning)),
  ];
}

/**
 * @param {Overview} overview
 * @returns {[Tone, string, ...Content[]]} A tone, a headline, and the grounds for it.
 */
export function summarise(overview) {
  const { status, time_ms: now, genesis_ms: start } = overview;
  const reason = el("p", "", sentence(status.reason ?? "no reason is given"));
  if (status.attack) {
    const warning = `It runs the devnet's “${status.attack}” attack. Open an honest node's page to see what holds.`;
    return ["bad", "This node is one of the attackers", el("p", "", warning)];
  }
  if (status.state === "frozen") {
    return ["bad", `Frozen at block ${status.block}: this node needs its operator`, ...remedies(overview), reason];
  }
  const { seen, cheats, isImpaired } = troubles(overview);
  if (now < start) {
    const wait = el("p", "", `Slot 0 starts in ${duration(1000 * Math.ceil((start - now) / 1000))}.`);
    return ["plain", "The chain has not started yet", wait, ...findings("What this node sees", seen)];
  }
  if (hasStopped(overview)) {
    const since = `This node has confirmed nothing for ${duration(overview.standing_ms)}. If it is cut off, the others may be going on.`;
    const why = [el("p", "", since), ...(status.reason ? [reason] : [])];
    return ["bad", `The chain has stopped at block ${status.block}`, ...why, ...findings("What this node sees", seen)];
  }
  if (status.state === "syncing") {
    return ["warn", "This node is catching up", reason, ...findings("What this node sees", seen)];
  }

  const { held, hasBlocks, isReady, hasDecided } = progress(overview);
  const grounds = [...findings("What this node sees", seen), ...findings("What holds", held)];
  if (status.alarms.length) return ["bad", "An alarm needs this node's operator", ...grounds];
  if (!hasDecided) return ["plain", "Waiting for the first slot to be decided", ...grounds];
  if (!hasBlocks && !isReady)
    return ["warn", `${cheats ? "Under attack: no" : "No"} recent slot has made a block`, ...grounds];
  if (cheats) {
    const attackers = `${cheats} of ${count(overview.validators, "validator")}`;
    return ["warn", `Under attack by ${attackers}, and still confirming blocks`, ...grounds];
  }
  if (isImpaired) return ["warn", "Confirming blocks, without some validators", ...grounds];
  return ["good", hasBlocks ? "Confirming blocks" : "Idle, and ready for transactions", ...grounds];
}

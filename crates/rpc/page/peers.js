// What this node has seen of each validator, and of its other peers.

import { badge, byId, count, duration, el, ether, number, sentence, shortLink, update } from "./dom.js";
import { call } from "./rpc.js";
import { isDecided } from "./slots.js";
import { shareOfStake } from "./views.js";

/** @import { Content } from "./dom.js" */
/** @import { Epoch, Overview, Peer, Validator } from "./rpc.js" */

const RECENT_SLOTS = 10;
/** Of the open validators that are no peers of this node, those with the most stake. */
const MOST_STRANGERS = 25;
const BAN = /^it is banned: /;

/**
 * Only with open validators.
 * @type {Epoch | null}
 */
let epoch = null;
let isAsking = false;

/**
 * The answer shows with the next poll.
 * @param {number} wanted
 */
async function followEpoch(wanted) {
  if (isAsking || epoch?.epoch === wanted) return;
  isAsking = true;
  epoch = (await call("bcube_getEpoch", wanted).catch(() => null)) ?? epoch;
  isAsking = false;
}

/** @param {Peer} peer */
export const isBanned = (peer) => BAN.test(peer.problem ?? "");

/** @param {Peer} peer */
export const isDown = (peer) => !peer.connected && !isBanned(peer);

/**
 * The names of those whose votes were missing in most of the last few slots on the full path. An early slot may be
 * decided before every vote is in, and an honest voter abstains when a proposer cheats.
 * @param {Overview} overview
 */
export function absentVoters({ slots, can_confirm_early: hasVotes }) {
  const recent = hasVotes ? slots.filter(isDecided).slice(-RECENT_SLOTS) : [];
  const late = recent.filter(({ outcome, path }) => outcome === "block" && path === "full");
  const missing = late.flatMap((slot) => slot.missing_votes);
  return new Set(missing.filter((name) => 2 * missing.filter((other) => other === name).length > late.length));
}

/**
 * @param {Peer} peer
 * @param {Set<string>} absent
 */
function standing(peer, absent) {
  const badges = [];
  if (isBanned(peer)) badges.push(badge("bad", "Banned"));
  const times = peer.equivocations > 1 ? ` (${number(peer.equivocations)}×)` : "";
  if (peer.equivocations) badges.push(badge("bad", `Signed two blocks${times}`));
  if (isDown(peer)) badges.push(badge("warn", "Down or cut off"));
  if (peer.connected && absent.has(peer.name)) badges.push(badge("warn", "Missing votes"));
  if (!badges.length) badges.push(badge(peer.problem ? "warn" : "good", "Connected"));

  const notes = peer.problem ? [sentence(peer.problem.replace(BAN, ""))] : [];
  if (isDown(peer) && peer.last_heard_ms !== null) notes.push(`Last heard ${duration(peer.last_heard_ms)} ago.`);
  return [...badges, el("span", "hint", notes.join(" "))];
}

/**
 * A cell that carries its heading, for narrow screens.
 * @param {string} label
 * @param {Content | null} text
 */
function fact(label, text, className = "number") {
  const cell = el("td", `fact ${className}${text === null ? " unknown" : ""}`, text ?? "–");
  cell.dataset.label = label;
  return cell;
}

/**
 * @param {Pick<Peer, "name"> & Partial<Peer>} peer
 * @param {string} role
 * @param {Content[]} badges
 * @param {Validator} [validator]
 */
function row(peer, role, badges, validator) {
  const whole = (/** @type {string} */ wei) => ether(BigInt(wei) - (BigInt(wei) % 10n ** 16n));
  const stake = validator && epoch ? `${whole(validator.stake)}, ${shareOfStake(validator, epoch)}` : null;
  const owner = validator ? shortLink(validator.address) : null;
  const { agrees_before_slot: agrees, missed_votes: missed, round_trip_ms: trip, clock_offset_ms: offset } = peer;
  const name = el("th", "", el("bdi", "", peer.name), el("span", "hint", role));
  name.scope = "row";
  name.title = [peer.peer_id, peer.address].filter(Boolean).join("@");
  const sign = offset ? (offset < 0 ? "−" : "+") : "";
  const clock = peer.connected && typeof offset === "number" ? sign + duration(Math.abs(offset)) : null;
  return el(
    "tr",
    "",
    name,
    el("td", "standing", el("div", "", ...badges)),
    fact("Stake", stake, "number open"),
    fact("Owner", owner, "open"),
    fact("Same chain", agrees ? `signed to slot ${agrees - 1}` : null, "agrees"),
    fact("Missed votes", missed === undefined || role ? null : number(missed)),
    fact("Round trip", peer.connected && typeof trip === "number" ? (trip < 1 ? "<1 ms" : duration(trip)) : null),
    fact("Clock", clock),
    fact("Version", peer.version ?? null, "number version"),
  );
}

/** @param {Overview} overview */
export function showPeers(overview) {
  const { peers, status, version, validators, faulty } = overview;
  const absent = absentVoters(overview);
  const rank = (/** @type {Peer} */ peer) => peer.validator ?? Number.MAX_SAFE_INTEGER;
  const isOpen = overview.membership === "open";
  if (isOpen) void followEpoch(status.epoch);
  byId("peers").classList.toggle("by-stake", isOpen);
  const unlisted = new Map(epoch?.validators.map((validator) => [validator.id, validator]));
  const take = (/** @type {number | null} */ id) => {
    const validator = unlisted.get(id ?? -1);
    unlisted.delete(id ?? -1);
    return validator;
  };

  const role = overview.is_validator ? "" : "follower";
  const own = row({ name: status.name, version }, role, [badge("plain", "This node")], take(overview.validator));
  const rows = [...peers]
    .sort((a, b) => rank(a) - rank(b) || a.peer_id.localeCompare(b.peer_id))
    .map((peer) => row(peer, peer.validator === null ? "follower" : "", standing(peer, absent), take(peer.validator)));
  const strangers = [...unlisted.values()]
    .sort((a, b) => Number(BigInt(b.stake) - BigInt(a.stake)))
    .slice(0, MOST_STRANGERS)
    .map((validator) => row({ name: validator.name }, "", [badge("plain", "Not a neighbour")], validator));
  update(byId("peer-rows"), own, ...rows, ...strangers);
  const rest = unlisted.size > MOST_STRANGERS ? `; ${number(unlisted.size - MOST_STRANGERS)} are not listed` : "";
  const note = faulty === null ? `by stake${rest}` : `of which ${faulty} may fail`;
  update(byId("peers-note"), `${count(validators, "validator")}, ${note}`);
}

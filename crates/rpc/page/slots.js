// The picture of recent slots, and the table that says why each ended as it did.

import { byId, count, duration, el, link, names, number, sentence, update } from "./dom.js";

/** @import { Overview, Slot } from "./rpc.js" */

const KINDS = {
  early: "Early block",
  late: "Late block (full path)",
  full: "Block",
  synced: "Synced block",
  idle: "Idle: no transactions",
  skipped: "Skipped",
  cheated: "Skipped: two blocks signed",
  flight: "In flight",
};
const COLUMN_PX = 22;
const NARROW_COLUMN_PX = 14;
const LEAST_COLUMNS = 32;
const LEAST_DECIDED_COLUMNS = 6;
const TABLE_ROWS = 7;

/** @param {Slot} slot */
export const isEquivocation = (slot) => slot.outcome === "skipped" && /signed two blocks/.test(slot.reason ?? "");

/** @param {Slot} slot */
export const isIdle = (slot) => slot.outcome === "skipped" && /had no transactions/.test(slot.reason ?? "");

/** @param {Slot} slot */
export const isDecided = (slot) => slot.outcome !== "pending";

/**
 * @param {Slot} slot
 * @returns {keyof KINDS}
 */
function kindOf(slot) {
  if (!isDecided(slot)) return "flight";
  if (isIdle(slot)) return "idle";
  if (slot.outcome === "skipped") return isEquivocation(slot) ? "cheated" : "skipped";
  // Under classic rules, every block takes the full path.
  return slot.path === "full" && shown?.can_confirm_early ? "late" : (slot.path ?? "synced");
}

/** @param {string} kind */
const mark = (kind) => el("span", `mark ${kind}`);

/**
 * The rounds that a slot took, or has taken so far. Unknown for one that was synced.
 * @param {Slot} slot
 * @param {Overview} overview
 */
function roundsOf(slot, { time_ms, genesis_ms, slot_ms, status }) {
  return isDecided(slot) ? slot.rounds : Math.max(0, time_ms - genesis_ms - slot.slot * slot_ms) / status.round_ms;
}

/**
 * @param {Slot} slot
 * @param {Overview} overview
 */
function explain(slot, overview) {
  const { round_ms, worst_case_rounds } = overview.status;
  const rounds = roundsOf(slot, overview) ?? 0;
  const took = duration(rounds * round_ms);
  const parts = slot.reason ? [sentence(slot.reason)] : [];
  if (!isDecided(slot)) {
    const isOverdue = rounds > worst_case_rounds + 1;
    parts.push(isOverdue ? `Undecided after ${took}.` : `${count(Math.floor(rounds), "round")} so far.`);
    return parts.join(" ");
  }
  if (isIdle(slot)) return parts.join(" ");
  if (slot.path === "synced") parts.push("Learnt from peers afterwards.");
  else if (slot.path === "early") parts.push(`Enough validators voted: decided in ${took}.`);
  else if (!overview.can_confirm_early) parts.push(`It took ${took}, as every slot does.`);
  else if (slot.outcome === "block" && slot.missing_votes.length) {
    parts.push(`No vote from ${names(slot.missing_votes)}. It took ${took}.`);
  } else parts.push(`It took the full path, ${took}.`);
  if (!slot.executed) parts.push("It waits for an earlier slot.");
  return parts.join(" ");
}

/** @param {Slot} slot */
function result(slot) {
  if (slot.outcome !== "block") return [isIdle(slot) ? "Idle" : isDecided(slot) ? "Skipped" : "In flight"];
  const block = slot.block === null ? "Block" : link(slot.block, `Block ${slot.block}`);
  return [
    block,
    kindOf(slot) === "full" ? "" : `, ${kindOf(slot)}`,
    slot.transactions ? `, ${number(slot.transactions)}\u00a0tx` : "",
  ];
}

const picture = byId("columns");
/** @type {Map<number, HTMLElement>} */
const columns = new Map();
/** @type {Overview | undefined} */
let shown;
/** @type {number | undefined} */
let chosen;
let isPaused = false;

/** @param {Overview} overview */
function drawColumns(overview) {
  const width = picture.clientWidth;
  const fitting = Math.floor(width / (width < 600 ? NARROW_COLUMN_PX : COLUMN_PX));
  // Columns get thinner rather than leave out a slot in flight.
  const inFlight = Math.ceil((overview.status.worst_case_rounds * overview.status.round_ms) / overview.slot_ms);
  const wanted = Math.max(fitting, inFlight + LEAST_DECIDED_COLUMNS);
  const room = Math.max(Math.min(wanted, overview.slots.length), Math.min(fitting, LEAST_COLUMNS), 1);
  const tickEvery = room > 3 * fitting ? 50 : 10;
  const slots = overview.slots.slice(-room);
  picture.style.setProperty("--columns", String(room));
  const kept = new Set(slots.map(({ slot }) => slot));
  for (const [slot, column] of columns) {
    if (kept.has(slot)) continue;
    column.remove();
    columns.delete(slot);
  }
  if (chosen !== undefined && !kept.has(chosen)) chosen = undefined;

  slots.forEach((slot, index) => {
    const column = columns.get(slot.slot) ?? addColumn(slot.slot);
    if (picture.children[index] !== column) picture.insertBefore(column, picture.children[index] ?? null);
    const kind = kindOf(slot);
    const share = (roundsOf(slot, overview) ?? 0) / overview.status.worst_case_rounds;
    column.className = `column ${kind}${isDecided(slot) && !slot.executed ? " waiting" : ""}`;
    column.style.setProperty("--share", String(Math.min(1, share)));
    column.setAttribute("aria-label", `Slot ${slot.slot}, ${slot.proposer_name}: ${KINDS[kind]}`);
    column.setAttribute("aria-selected", String(slot.slot === chosen));
    update(column, el("span", "bar"), mark(kind), el("span", "tick", slot.slot % tickEvery ? "" : String(slot.slot)));
  });

  const slot = slots.find((candidate) => candidate.slot === chosen);
  if (slot) {
    picture.setAttribute("aria-activedescendant", `slot-${slot.slot}`);
    const title = el(
      "strong",
      "",
      `Slot ${slot.slot}, `,
      el("bdi", "", slot.proposer_name || "proposer unknown"),
      ": ",
    );
    update(byId("chosen"), title, ...result(slot), ". ", explain(slot, overview));
  } else {
    picture.removeAttribute("aria-activedescendant");
    update(byId("chosen"), el("span", "hint", "Pick a column, by pointer or arrow keys, to see what happened in it."));
  }
}

/** @param {number} slot */
function addColumn(slot) {
  const column = el("div", "");
  column.id = `slot-${slot}`;
  column.setAttribute("role", "option");
  column.addEventListener("pointerdown", () => choose(slot));
  columns.set(slot, column);
  return column;
}

/** @param {number | undefined} slot */
function choose(slot) {
  chosen = slot;
  if (shown) drawColumns(shown);
}

/** @param {Overview} overview */
function drawTable(overview) {
  const slots = overview.slots.filter(isDecided).slice(-TABLE_ROWS).reverse();
  const rows = slots.map((slot) =>
    el(
      "tr",
      "",
      el("td", "slot", link(`slot ${slot.slot}`, String(slot.slot))),
      el("td", "proposer", el("bdi", "", slot.proposer_name)),
      el("td", "outcome", mark(kindOf(slot)), ...result(slot)),
      el("td", "why", explain(slot, overview)),
    ),
  );
  const none = el("td", "hint", "No recent slot is decided yet.");
  none.colSpan = 4;
  update(byId("decided-rows"), ...(rows.length ? rows : [el("tr", "", none)]));
}

/** @param {Overview} overview */
export function showSlots(overview) {
  if (isPaused) return;
  shown = overview;
  const { round_ms, worst_case_rounds: rounds } = overview.status;
  update(byId("deadline"), `full path: ${rounds} rounds, ${duration(rounds * round_ms)}`);
  const unused = overview.can_confirm_early ? ["full"] : ["early", "late"];
  if (!overview.slots.some(isIdle)) unused.push("idle");
  const legend = Object.entries(KINDS).filter(([kind]) => !unused.includes(kind));
  update(byId("legend"), ...legend.map(([kind, label]) => el("li", "", mark(kind), label)));
  drawColumns(overview);
  drawTable(overview);
}

export function startSlots() {
  new ResizeObserver(() => choose(chosen)).observe(picture);
  byId("pause").addEventListener("click", () => {
    isPaused = !isPaused;
    update(byId("pause"), isPaused ? "Resume" : "Pause");
    update(byId("slots-title"), isPaused ? "Slots (paused)" : "Slots");
    update(byId("decided-title"), isPaused ? "Latest decisions (paused)" : "Latest decisions");
  });
  picture.addEventListener("keydown", (event) => {
    if (!columns.size || event.altKey || event.ctrlKey || event.metaKey) return;
    const [first, last] = [Math.min(...columns.keys()), Math.max(...columns.keys())];
    /** @type {Record<string, number | undefined>} */
    const moves = {
      ArrowLeft: Math.max(first, (chosen ?? last + 1) - 1),
      ArrowRight: Math.min(last, (chosen ?? last) + 1),
      Home: first,
      End: last,
      Escape: undefined,
    };
    if (!(event.key in moves)) return;
    event.preventDefault();
    choose(moves[event.key]);
  });
}

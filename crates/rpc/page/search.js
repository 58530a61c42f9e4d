// Finds what a query names. The query is in the URL's fragment, so a result can be linked to.

import { byId, el, link, update } from "./dom.js";
import { Refusal, call } from "./rpc.js";
import { describeTransaction } from "./transaction.js";
import { describeAccount, describeBlock, describeSlot, describeValidator, nothing } from "./views.js";

/** @import { Result } from "./views.js" */

const REFRESH_MS = 1000;
const MOST_MATCHES = 50;

/**
 * @param {string} hash
 * @param {number[]} from
 * @returns {Promise<Result>}
 */
async function findHash(hash, from) {
  const [block, status] = await Promise.all([
    call("eth_getBlockByHash", hash, false),
    call("bcube_getTransactionStatus", hash),
  ]);
  if (block) return describeBlock(block, from);
  if (status.state === "unknown") return nothing("This node knows no block or transaction with that hash.");
  return describeTransaction(hash, status);
}

/**
 * By name, or as `validator 7` by id.
 * @param {string} query
 * @returns {Promise<Result | undefined>}
 */
async function findValidator(query) {
  const [, id] = query.match(/^validator\s*#?(\d+)$/i) ?? [];
  const fold = (/** @type {string} */ name) => name.normalize().toLowerCase();
  const wanted = [query, query.replace(/^validator\s+/i, "")].map(fold);
  const epoch = await call("bcube_getEpoch");
  const found = epoch?.validators.filter((it) => (id ? it.id === Number(id) : wanted.includes(fold(it.name)))) ?? [];
  if (!epoch || !found.length) return undefined;
  // Anyone may take an open validator's name.
  const body = found.slice(0, MOST_MATCHES).flatMap((validator) => describeValidator(validator, epoch).body);
  return { title: found.length > 1 ? `${found.length} validators have this name` : "Validator", body };
}

/**
 * @param {string} query
 * @param {number[]} from
 * @returns {Promise<Result>}
 */
async function find(query, from) {
  const digits = query.replace(/^0x/i, "");
  if (/^[\da-f]{64}$/i.test(digits)) return findHash(`0x${digits}`, from);
  if (/^[\da-f]{40}$/i.test(digits)) return describeAccount(`0x${digits}`, from);
  const plain = query.replaceAll(",", "").toLowerCase();
  const [, slot] = plain.match(/^slot\s*#?(\d{1,15})$/) ?? [];
  if (slot) return describeSlot(Number(slot));
  // A longer hex number is more likely the start of a hash, unless it is called a block.
  const [, height] =
    plain.match(/^(?:block\s*)?#?(\d{1,15}|0x[\da-f]{1,3}|latest)$/) ??
    plain.match(/^block\s*(0x[\da-f]{1,13})$/) ??
    [];
  if (height) {
    const block = await call("eth_getBlockByNumber", height === "latest" ? height : Number(height), false);
    return block ? describeBlock(block, from) : nothing(`This node has no block ${Number(height)} yet.`);
  }
  const validator = await findValidator(query);
  if (validator) return validator;
  if (/^(0x[\da-f]*|[\da-f]{8,})((…|\.{2,})[\da-f]*)?$/i.test(query)) {
    return nothing(`“${query}” is not a whole hash, which has 64 hex digits, or address, which has 40.`, false);
  }
  return nothing(`“${query}” is not a block number, “latest”, “slot N”, a validator, a hash or an address.`, false);
}

const input = /** @type {HTMLInputElement} */ (byId("query"));
const panel = byId("result");
let latest = 0;

/**
 * Shows the result for `query`, and keeps it fresh until another search starts.
 * @param {string} query
 * @param {number[]} [from] Where its list of transactions starts.
 */
async function search(query, from = []) {
  const turn = ++latest;
  // A slow answer must not take the keys from wherever the user has gone meanwhile.
  const unmoved = [document.activeElement, document.body];
  input.value = query;
  if (!query) panel.hidden = true;
  for (let isFirst = true; query && turn === latest; isFirst = false) {
    const { title, body, mayChange } = await find(query, from).catch((error) => ({
      title: "The search failed",
      body: [el("p", "", error instanceof Refusal ? error.message : "The node did not answer.")],
      mayChange: !(error instanceof Refusal),
    }));
    if (turn !== latest) return;
    update(byId("result-title"), title);
    if (isFirst) byId("result-body").replaceChildren(...body);
    else update(byId("result-body"), ...body);
    panel.hidden = false;
    if (isFirst && unmoved.includes(document.activeElement)) panel.focus();
    if (!mayChange) return;
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
  }
}

function searchFragment() {
  const fragment = new URLSearchParams(location.hash.slice(1));
  return search(fragment.get("q")?.trim() ?? "", fragment.get("from")?.split(",").map(Number));
}

/** @param {string} query */
function go(query) {
  const target = query ? link(query).href : location.pathname + location.search;
  if (target !== location.href) history.pushState(null, "", target);
  void search(query);
}

function close() {
  go("");
  input.focus();
}

export function startSearch() {
  byId("search").addEventListener("submit", (event) => {
    event.preventDefault();
    go(input.value.trim());
  });
  byId("close").addEventListener("click", close);
  panel.addEventListener("keydown", (event) => event.key === "Escape" && close());
  addEventListener("hashchange", searchFragment);
  void searchFragment();
}

// Builds elements and words. A string only ever becomes a text node, since peers choose names, versions and reasons.

/** @typedef {Node | string} Content */
/** @typedef {"good" | "warn" | "bad" | "plain"} Tone */

/** @param {string} id */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no #${id}`);
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {...Content} children
 */
export function el(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

/**
 * A row or a figure whose link has the focus stands still, so that Enter goes where the user means to.
 * @param {Node} old
 * @param {Node} next
 */
function wouldLoseTarget(old, next) {
  const focused = document.activeElement;
  if (!(focused instanceof HTMLAnchorElement) || old !== (focused.closest("tr, li, .tile") ?? focused)) return false;
  const links = next instanceof Element ? [next, ...next.querySelectorAll("a")] : [];
  return !links.some((anchor) => anchor instanceof HTMLAnchorElement && anchor.href === focused.href);
}

/**
 * Gives `parent` these children, changing only what differs, so that focus and selected text outlast a poll.
 * @param {Element} parent
 * @param {...Content} children
 */
export function update(parent, ...children) {
  children.forEach((child, index) => {
    const next = typeof child === "string" ? document.createTextNode(child) : child;
    const old = parent.childNodes[index];
    if (!old) parent.append(next);
    else if (old.isEqualNode(next) || wouldLoseTarget(old, next)) return;
    else if (old instanceof Element && next instanceof Element && old.tagName === next.tagName) {
      for (const name of old.getAttributeNames()) if (!next.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of next.attributes) old.setAttribute(name, value);
      update(old, ...next.childNodes);
    } else old.replaceWith(next);
  });
  while (parent.childNodes.length > children.length) parent.lastChild?.remove();
}

/**
 * A label whose tone shows as a shape as well as a colour.
 * @param {Tone} tone
 * @param {string} text
 */
export const badge = (tone, text) => el("span", `badge ${tone}`, text);

/**
 * A link that searches for `query`.
 * @param {string | number} query
 * @param {string} [from] Where its list of transactions starts.
 */
export function link(query, text = String(query), from) {
  const anchor = el("a", text.startsWith("0x") ? "hex" : "", text);
  anchor.href = `#${new URLSearchParams({ q: String(query), ...(from && { from }) })}`;
  return anchor;
}

/**
 * A link that shows only the ends of a hash or an address.
 * @param {string} digits
 */
export function shortLink(digits) {
  const anchor = link(digits, `${digits.slice(0, 8)}…${digits.slice(-4)}`);
  anchor.title = digits;
  return anchor;
}

/** @param {string} text */
export const hex = (text) => el("span", "hex", text);

/**
 * Text to paste elsewhere, with a button that `startCopying` serves.
 * @param {string} text
 */
export const copyable = (text) => el("span", "copyable", el("code", "hex", text), el("button", "copy", "Copy"));

export function startCopying() {
  addEventListener("click", ({ target }) => {
    const code = target instanceof Element && target.matches(".copy") ? target.previousElementSibling : null;
    if (!code) return;
    // Only a secure page has a clipboard. On any other, the text is left selected.
    getSelection()?.selectAllChildren(code);
    void navigator.clipboard?.writeText(code.textContent ?? "");
  });
}

/** @typedef {[string, ...Content[]]} Fact */

/** @param {Fact[]} rows */
export const facts = (rows) =>
  el("dl", "", ...rows.flatMap(([name, ...value]) => [el("dt", "", name), el("dd", "", ...value)]));

/** @param {string | bigint} amount In wei. */
export function ether(amount) {
  const wei = BigInt(amount);
  const fraction = String(wei % 10n ** 18n).padStart(18, "0");
  return `${number(wei / 10n ** 18n)}${`.${fraction}`.replace(/\.?0*$/, "")} ether`;
}

/** @param {number | bigint} value */
export const number = (value) => value.toLocaleString("en");

/**
 * @param {number} amount
 * @param {string} noun
 */
export const count = (amount, noun) => `${number(amount)} ${noun}${amount === 1 ? "" : "s"}`;

/** @param {number} ms */
export function duration(ms) {
  if (ms < 1000) return `${Math.round(ms)} ms`;
  if (ms < 100_000) return `${Number((ms / 1000).toFixed(1))} s`;
  if (ms < 6_000_000) return `${Math.round(ms / 60_000)} min`;
  return `${number(Math.round(ms / 3_600_000))} h`;
}

const MOST_NAMES = 6;

/**
 * "a, b and c", in order, and cut short where there are many.
 * @param {string[]} all
 */
export function names(all) {
  const shown = all.toSorted(new Intl.Collator("en", { numeric: true }).compare);
  if (all.length > MOST_NAMES) shown.splice(MOST_NAMES - 1, Infinity, `${all.length - MOST_NAMES + 1} more`);
  return new Intl.ListFormat("en-GB").format(shown);
}

/**
 * A clause from the node, as a sentence.
 * @param {string} clause
 */
export const sentence = (clause) =>
  clause.replace(/^(it|its|in|the|this|no|at|a|another|execution|out|get|take) /, capital).replace(/\.?$/, ".");

// Only known first words: a clause may start with a validator's name, whose case matters.
/** @param {string} word */
const capital = (word) => word.charAt(0).toUpperCase() + word.slice(1);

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
 * Gives `parent` these children, changing only what differs, so that focus and selected text outlast a poll.
 * @param {Element} parent
 * @param {...Content} children
 */
export function update(parent, ...children) {
  children.forEach((child, index) => {
    const next = typeof child === "string" ? document.createTextNode(child) : child;
    const old = parent.childNodes[index];
    if (!old) parent.append(next);
    else if (old.isEqualNode(next)) return;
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
 */
export function link(query, text = String(query)) {
  const anchor = el("a", text.startsWith("0x") ? "hex" : "", text);
  anchor.href = `#${new URLSearchParams({ q: String(query) })}`;
  return anchor;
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
  clause.replace(/^(it|its|in|the|this|no|at|a|another) /, capital).replace(/\.?$/, ".");

// Only known first words: a clause may start with a validator's name, whose case matters.
/** @param {string} word */
const capital = (word) => word.charAt(0).toUpperCase() + word.slice(1);

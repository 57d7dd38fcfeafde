// Builds and updates elements. A string only ever becomes a text node.

/** @typedef {Node | string | false | null} Child */

/** @param {string} id @returns {HTMLElement} */
export const byId = (id) => document.getElementById(id);

/**
 * @param {string} name A tag and its classes, like `td.faint`.
 * @param {...Child} children Those that are not there are left out.
 * @returns {HTMLElement}
 */
export function make(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  element.append(...children.filter(Boolean));
  return element;
}

/** @type {WeakMap<Element, string>} */
const builtFrom = new WeakMap();

/**
 * Shows an element for each item. An unchanged item keeps its element, and with it focus and selection.
 * @template T
 * @param {HTMLElement} parent @param {T[]} items @param {(item: T) => HTMLElement} build
 */
export function show(parent, items, build) {
  const old = new Map([...parent.children].map((child) => [builtFrom.get(child), child]));
  const wanted = new Set();
  for (const item of items) {
    const key = JSON.stringify(item);
    const element = old.get(key) ?? build(item);
    old.delete(key);
    builtFrom.set(element, key);
    wanted.add(element);
  }
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const element of wanted) {
    if (element === next) next = next.nextElementSibling;
    else parent.insertBefore(element, next);
  }
}

/** @param {number} number @param {string} noun @returns {string} */
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

/** @param {number} milliseconds @returns {string} Like `3 min 20 s`. */
export function span(milliseconds) {
  const seconds = Math.max(0, Math.floor(milliseconds / 1000));
  const [minutes, hours, days] = [60, 3600, 86400].map((unit) => Math.floor(seconds / unit));
  if (days) return `${days} d ${hours % 24} h`;
  if (hours) return `${hours} h ${minutes % 60} min`;
  return minutes ? `${minutes} min ${seconds % 60} s` : `${seconds} s`;
}

/** @param {number} microseconds @returns {string} */
export const milliseconds = (microseconds) =>
  `${(microseconds / 1000).toLocaleString("en", { maximumFractionDigits: microseconds < 10000 ? 1 : 0 })} ms`;

/** @param {string} time @returns {HTMLElement} The time since then, which `tick` fills in. */
export const age = (time) => Object.assign(make("time"), { dateTime: time, title: time });

export function tick() {
  for (const time of document.querySelectorAll("time")) time.textContent = span(Date.now() - Date.parse(time.dateTime));
}

// The last hour, with a bar for each minute.

import { byId, count, make, milliseconds, show } from "./page.js";

/** @typedef {Record<string, any>} Minute `Minute` in openapi.json. */

const clock = (time) => new Date(time).toLocaleTimeString("en-GB", { timeStyle: "short" });

/** @param {Minute[]} minutes */
export function showPlots(minutes) {
  const sum = (of) => minutes.reduce((total, minute) => total + of(minute), 0);
  const [calls, refusals, urgent] = ["calls", "refusals", "urgent_refusals"].map((key) => sum((it) => it[key]));
  const mean = sum((it) => it.calls * it.mean_setup_us) / calls;
  const longest = Math.max(...minutes.map((it) => it.longest_setup_us));
  const bars = (whole, part) => minutes.map((it) => [it.time, it[whole] ?? 0, it[part] ?? 0]);
  const plots = [
    { kind: "answered", title: "Calls answered", note: `${count(calls, "call")} in the last hour`, bars: bars("calls", "calls") },
    { kind: "refused", title: "Refusals", note: `${count(refusals, "refusal")}, ${urgent} urgent`, bars: bars("refusals", "urgent_refusals") },
    {
      kind: "setup",
      title: "Set-up time",
      note: calls ? `mean ${milliseconds(mean)}, longest ${milliseconds(longest)}` : "no call",
      bars: bars("longest_setup_us", "mean_setup_us"),
    },
  ];
  show(byId("plots"), plots, plot);
}

/** @param {{kind: string, title: string, note: string, bars: [string, number, number][]}} plot @returns {HTMLElement} */
function plot({ kind, title, note, bars }) {
  const highest = Math.max(kind === "setup" ? 1000 : 1, ...bars.map(([, whole]) => whole));
  const top = [1, 2, 5, 10].map((step) => step * 10 ** Math.floor(Math.log10(highest))).find((it) => it >= highest);
  const say = {
    answered: (whole) => count(whole, "call"),
    refused: (whole, part) => `${count(whole, "refusal")}, ${part} urgent`,
    setup: (whole, part) => (whole ? `mean ${milliseconds(part)}, longest ${milliseconds(whole)}` : "no call"),
  }[kind];
  const level = (name, value) => {
    const element = value > 0 && make(name);
    if (element) element.style.height = `${(100 * value) / top}%`;
    return element;
  };
  const bar = ([time, whole, part]) =>
    Object.assign(make("div", level("i", whole), level("b", part)), { title: `${clock(time)}: ${say(whole, part)}` });
  return make(
    `section.card.plot.${kind}`,
    make("div.heading", make("h2", title), make("span.faint", note)),
    make("small.faint", kind === "setup" ? milliseconds(top) : `${top.toLocaleString("en")} a minute`),
    Object.assign(make("div.bars", ...bars.map(bar)), { role: "img", ariaLabel: `${title}: ${note}` }),
    make("div.axis", ...[0, 30, 59].map((at) => make("small.faint", clock(bars[at][0])))),
  );
}

// The search form's query, and how an ended call or a refusal is put into words.

import { byId, count, make, milliseconds, span } from "./page.js";

/** @typedef {Record<string, any>} Entry `Entry` in openapi.json. */

const CAUSES = new Map([
  ["caller", "The caller hung up"],
  ["callee", "The called side hung up"],
  ["cancelled", "The caller gave up before the answer"],
  ["operator", "An operator ended it"],
  ["forgotten", "One side no longer knew the call"],
  ["terminated", "The subscription was terminated"],
  ["no-ack", "The answer was never acknowledged"],
  ["bad-answer", "The answer could not cross"],
  ["expired", "It was not refreshed in time"],
  ["silent", "One side stopped answering"],
  ["withdrawn", "A change of the configuration ended it"],
  ["revoked", "A certificate was revoked"],
  ["no-media", "Its media could not go on"],
  ["fault", "An internal fault ended it"],
]);

/** @param {string} time @returns {string} In the browser's time zone, like the form's fields. */
export const local = (time) => new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium" });

/** @returns {URLSearchParams} */
export function query() {
  const filled = [...byId("filter").elements].filter(({ name, value }) => name && value.trim());
  // `until` includes the whole of its minute.
  const instant = ({ name, value }) => new Date(Date.parse(value) + (name === "until" ? 59999 : 0)).toISOString();
  return new URLSearchParams(filled.map((it) => [it.name, it.type === "datetime-local" ? instant(it) : it.value.trim()]));
}

/** @param {Entry} entry @returns {HTMLElement[]} Why it ended or was refused, and the figures. */
export function outcome({ outcome, detail, cause, status, reason, duration_ms, setup_us }) {
  const isRefused = outcome === "refused";
  const figures = [
    [status, reason].filter(Boolean).join(" "),
    setup_us !== null && `answered in ${milliseconds(setup_us)}`,
    !isRefused && duration_ms !== null && `lasted ${span(duration_ms)}`,
  ];
  return [
    make("div", isRefused && make("b.danger", "Refused: "), detail || (CAUSES.get(cause) ?? cause)),
    make("small.faint", figures.filter(Boolean).join(" · ")),
  ];
}

/** @param {Entry} entry @returns {HTMLElement} For the head of a ladder. */
export function verdict(entry) {
  const { time, identities, rule, session_id } = entry;
  const facts = [local(time), identities.slice(0, 3).join(", "), rule && `rule ${rule}`, session_id && `Session-ID ${session_id}`];
  const [why, figures] = outcome(entry);
  figures.append(...facts.filter(Boolean).flatMap((fact) => [" · ", make("bdi", fact)]));
  return make("div", why, figures);
}

/** @param {Record<string, any>} found `History` in openapi.json. @returns {string} How much is shown, and what is missing. */
export function extent({ entries, total, complete_since, unreadable, lost }) {
  return [
    total > entries.length ? `the latest ${entries.length} of ${total.toLocaleString("en")}` : `${total} found`,
    `times in ${Intl.DateTimeFormat().resolvedOptions().timeZone}`,
    complete_since && `some from before ${local(complete_since)} have given way`,
    unreadable && `${count(unreadable, "block")} cannot be read`,
    lost && `${count(lost, "message")} or notes were not saved`,
  ].filter(Boolean).join(" · ");
}

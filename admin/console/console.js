// Signs in, polls the admin interface and shows its answers. openapi.json describes them.

import { extent, local, outcome, query, verdict } from "./history.js";
import { showLadder } from "./ladder.js";
import { age, byId, count, make, show, span, tick } from "./page.js";
import { showPlots } from "./plots.js";

/** @typedef {Record<string, any>} Answer */

const INTERVAL = 1500;
const PATIENCE = 8000;
/** For the history, which is read from the disk. */
const LONG_PATIENCE = 35000;
const KEY_WARNING = 14 * 86400e3;
const PRIORITIES = new Map([["emergency", "Emergency"], ["imminent-peril", "Imminent peril"], ["normal", "Normal"]]);

const main = document.querySelector("main");
const nav = document.querySelector("nav");
/** @type {HTMLDialogElement} */
const dialog = byId("ladder");
/** @type {?string} The call whose ladder is open. */
let openCall = null;
/** @type {?Answer} What the history says of that call. */
let story = null;
/** Whether that call was in progress at the last refresh. */
let wasLive = false;
let isPlotting = false;
let searches = 0;
/** Counts the refreshes, so that a late answer to an earlier one is dropped. */
let turn = 0;
let timer = 0;

/** @param {string} path @param {string} [method] @returns {Promise<any>} Null if there is nothing, or no such thing. */
async function ask(path, method = "GET") {
  const headers = { Authorization: `Bearer ${sessionStorage.getItem("token")}` };
  const signal = AbortSignal.timeout(path.startsWith("history") ? LONG_PATIENCE : PATIENCE);
  const response = await fetch(`api/v1/${path}`, { method, headers, signal });
  if (response.status === 204 || response.status === 404) return null;
  if (!response.ok) throw new Error((await response.json()).error, { cause: response.status });
  return path.endsWith("/pcap") ? response.blob() : response.json();
}

/** @param {string} fault Empty for none. */
function showFault(fault) {
  Object.assign(byId("fault"), { textContent: fault, hidden: !fault });
  document.body.classList.toggle("stale", Boolean(fault));
}

async function refresh() {
  const mine = ++turn;
  clearTimeout(timer);
  const isSignedIn = sessionStorage.getItem("token") !== null;
  byId("sign-in").hidden = isSignedIn;
  byId("sign-out").hidden = !isSignedIn;
  if (!isSignedIn) return byId("token").focus();
  const calls = `calls?${new URLSearchParams({ search: byId("search").value.trim() })}`;
  try {
    const holder = await ask("token");
    const ofCall = openCall ? [`calls/${openCall}/ladder`, `calls?search=${openCall}`] : [];
    const paths = holder.roles.includes("watch") ? ["status", "partners", calls, "refusals", ...ofCall] : [];
    const answers = await Promise.all(paths.map((path) => ask(path)));
    if (mine !== turn) return;
    byId("holder").textContent = `${holder.name}: ${holder.roles.join(", ")}`;
    if (answers.length) {
      render(...answers.slice(0, 4));
      if (openCall) renderCall(...answers.slice(4), holder.roles.includes("operate"));
      if (main.dataset.page === "history") plot();
    } else {
      clear();
    }
    showFault(answers.length ? "" : "This token lacks the role “watch”, so the console has nothing to show.");
  } catch (error) {
    if (mine !== turn) return;
    if (error.cause === 401) return signOut("The gateway does not accept that token.");
    showFault(`The gateway does not answer, so this page is out of date (${error.message}).`);
  }
  timer = setTimeout(refresh, INTERVAL);
}

/** @param {string} token */
function signIn(token) {
  if (!/^[!-~]+$/.test(token)) return signOut("That is not a token.");
  sessionStorage.setItem("token", token);
  refresh();
}

/** @param {string} why */
function signOut(why) {
  sessionStorage.removeItem("token");
  byId("holder").textContent = "";
  clear();
  showFault(why);
  refresh();
}

/** Leaves nothing of the gateway's in the page. */
function clear() {
  dialog.close();
  searches++;
  for (const id of ["node", "notices", "sides", "calls", "refusals", "plots", "entries", "extent", "partners"]) {
    byId(id).replaceChildren();
  }
  byId("filter").reset();
  turnTo("live");
  main.hidden = nav.hidden = true;
  document.title = "MCPTT gateway";
}

/** @param {Answer} status @param {Answer} sides @param {Answer} calls @param {Answer} refused */
function render(status, sides, calls, refused) {
  main.hidden = nav.hidden = false;
  const emergencies = count(status.emergencies, "emergency call");
  document.title = `${status.emergencies ? `${emergencies} · ` : ""}MCPTT gateway`;
  byId("node").replaceChildren(`${status.uri} · version ${status.version} · up `, age(status.started));
  const notices = [
    status.emergencies > 0 && ["alarm", `${emergencies} in progress`],
    status.is_draining && ["", "Draining: new work is turned away."],
    status.is_state_unprotected && ["", "Calls are not being saved. A restart would lose them."],
    status.reload_error && ["", `The last reload was refused: ${status.reload_error}`],
    ...status.troubles.map(({ part, detail }) => ["", `Degraded (${part}): ${detail}`]),
  ];
  show(byId("notices"), notices.filter(Boolean), ([kind, text]) => make(`p.notice.${kind}`, text));
  const withKey = (side) => ({ ...side, key: keyState(side.key_expires) });
  show(byId("sides"), [sides.local, ...sides.partners].map(withKey), sideCard);
  byId("shown").textContent = calls.total > calls.calls.length ? `${calls.calls.length} of ${calls.total}` : calls.total;
  show(byId("calls"), calls.calls, callRow);
  show(byId("refusals"), refused.refusals, refusalRow);
  show(byId("partners"), sides.partners.map(({ name }) => name), (name) => make("option", name));
  tick();
}

/** @param {?Answer} recent The open call's ladder from memory. @param {Answer} live @param {boolean} mayOperate */
function renderCall(recent, live, mayOperate) {
  const isLive = live.calls.some(({ id }) => id === openCall);
  if (wasLive && !isLive) readStory();
  wasLive = isLive;
  byId("end-call").hidden = !isLive || !mayOperate;
  showCall(recent);
}

/** @param {?Answer} [recent] It is shown if it has a later message than the history had when that was read. */
function showCall(recent) {
  const end = (ladder) => Date.parse(ladder?.messages.at(-1)?.time) || 0;
  const ladder = end(recent) > end(story?.ladder) ? recent : story?.ladder;
  showLadder(ladder);
  show(byId("verdicts"), story?.entries ?? [], verdict);
  const omitted = ladder?.omitted ? `${count(ladder.omitted, "message")} left out` : "";
  byId("ladder-note").textContent = end(ladder) ? omitted : story ? (story.fault ?? "Its messages are not kept.") : "";
  byId("export").hidden = !end(ladder);
}

async function readStory() {
  const call = openCall;
  const told = await ask(`history/${call}`).catch(({ message }) => ({ fault: `The history cannot be read (${message}).` }));
  if (call !== openCall) return;
  story = told ?? {};
  if (story.ladder) showCall();
}

async function exportCall() {
  const call = openCall;
  try {
    const file = await ask(`history/${call}/pcap`);
    if (!file) throw new Error("its messages are not kept");
    const link = Object.assign(make("a"), { href: URL.createObjectURL(file), download: `call-${call}.pcap` });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), LONG_PATIENCE);
  } catch (error) {
    alert(`The call was not exported: ${error.message}`);
  }
}

/** @param {string} page */
function turnTo(page) {
  main.dataset.page = page;
  for (const button of nav.children) button.ariaPressed = button.id === `to-${page}`;
  if (page !== "history") return;
  plot();
  search();
}

/** Apart from the refresh, so that a slow disk does not hold up the live pages. */
async function plot() {
  if (isPlotting) return;
  isPlotting = true;
  const answer = await ask("minutes").catch(() => null);
  isPlotting = false;
  if (answer && !main.hidden) showPlots(answer.minutes);
  else byId("plots").replaceChildren();
}

async function search() {
  const mine = ++searches;
  byId("extent").textContent = "searching…";
  const found = await ask(`history?${query()}`).catch(({ message }) => ({ fault: `The search failed (${message}).` }));
  if (mine !== searches) return;
  byId("extent").textContent = found ? (found.fault ?? extent(found)) : "No history is kept: history_bytes is 0.";
  show(byId("entries"), found?.entries ?? [], entryRow);
}

/** @param {?string} expires @returns {?[string, string]} A class and a text. */
function keyState(expires) {
  if (!expires) return null;
  const left = Date.parse(expires) - Date.now();
  return left <= 0 ? ["down", "no valid key"] : [left < KEY_WARNING ? "soon" : "", `key ends in ${span(left)}`];
}

/** @param {Answer} side @returns {HTMLElement} */
function sideCard(side) {
  const figure = (number, name, kind = "") => make(`div.${kind}`, make("b", number.toLocaleString("en")), name);
  const hop = ({ address, health }) => make("p.hop", make("code", address), make(`span.tag.${health}`, health));
  const protection = side.protection.map((name) => make("span.tag", name));
  return make(
    "section.card.side",
    make("div.heading", make("h2", side.name), make("span.faint", side.domains.join(", "))),
    make(
      "div.figures",
      figure(side.calls, "calls"),
      figure(side.emergencies, "emergencies", side.emergencies ? "urgent" : ""),
      figure(side.subscriptions, "subscriptions"),
    ),
    ...side.next_hops.map(hop),
    make(
      "p.tags",
      ...(protection.length ? protection : [make("span.tag.soon", "unprotected")]),
      side.key && make(`span.tag.${side.key[0]}`, side.key[1]),
    ),
  );
}

/** @param {Answer} request A call or a refusal. @param {?string} id @param {HTMLElement} outcome @returns {HTMLElement} */
function row(request, id, outcome) {
  const { priority, partner, direction, services, method, path, identities, rule } = request;
  const link = id && Object.assign(make("button.link", id), { title: "Show the ladder", onclick: () => openLadder(id) });
  const more = identities.length > 3 && make("small.faint", `and ${identities.length - 3} more`);
  return make(
    `tr.${PRIORITIES.has(priority) ? priority : ""}`,
    make("td", make("span.priority", PRIORITIES.get(priority) ?? "–")),
    make("td.whole", make("span.faint", direction === "in" ? "from " : "to "), partner || "?"),
    make("td", ...services.map((service) => make("div.whole", service)), path && make("div", path), make("small.faint", method)),
    make("td.text", ...identities.slice(0, 3).map((identity) => make("div", identity)), more),
    make("td", rule || make("span.faint", "none")),
    outcome,
    make("td", link),
  );
}

/** @param {Answer} call @returns {HTMLElement} */
function callRow(call) {
  return row(call, call.id, make("td", make("div", call.state), make("small.faint", age(call.started))));
}

/** @param {Answer} refusal @returns {HTMLElement} */
function refusalRow(refusal) {
  const answer = make("small.faint", `${refusal.status ?? ""} ${refusal.reason} · `, age(refusal.time), " ago");
  return row(refusal, refusal.call, make("td.text", make("div", refusal.detail), answer));
}

/** @param {Answer} entry @returns {HTMLElement} */
function entryRow(entry) {
  const [day, time] = local(entry.time).split(", ");
  const element = row(entry, entry.call, make("td.text", ...outcome(entry)));
  element.prepend(make("td.whole", make("div", time), make("small.faint", day)));
  return element;
}

/** @param {string} call */
function openLadder(call) {
  [openCall, story, wasLive] = [call, null, false];
  showCall();
  byId("ladder-title").textContent = `Call ${call}`;
  byId("end-call").hidden = true;
  dialog.showModal();
  readStory();
  refresh();
}

async function endCall() {
  const call = openCall;
  if (!confirm(`End call ${call} on both sides?`)) return;
  await ask(`calls/${call}`, "DELETE").catch((error) => alert(`The call was not ended: ${error.message}`));
  refresh();
}

/** A browser sends no fragment to a server, so a link may bring the token there. It does not stay in the address bar. */
function start() {
  const token = /^#token=(.+)/.exec(location.hash)?.[1];
  history.replaceState(null, "", location.pathname);
  if (token) signIn(token);
  else refresh();
}

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  signIn(byId("token").value.trim());
  byId("token").value = "";
};
byId("sign-out").onclick = () => signOut("");
byId("search").oninput = refresh;
byId("end-call").onclick = endCall;
byId("export").onclick = exportCall;
byId("to-live").onclick = () => turnTo("live");
byId("to-history").onclick = () => turnTo("history");
byId("filter").onsubmit = (event) => {
  event.preventDefault();
  search();
};
byId("close").onclick = () => dialog.close();
dialog.onclose = () => {
  if (dialog.open) return;
  openCall = story = null;
  showCall();
};
addEventListener("hashchange", start);
start();

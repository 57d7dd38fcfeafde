// Signs in, polls the admin interface and shows its answers. openapi.json describes them.

import { showLadder } from "./ladder.js";
import { age, byId, count, make, show, span, tick } from "./page.js";

/** @typedef {Record<string, any>} Answer */

const INTERVAL = 1500;
const PATIENCE = 8000;
const KEY_WARNING = 14 * 86400e3;
const PRIORITIES = new Map([["emergency", "Emergency"], ["imminent-peril", "Imminent peril"], ["normal", "Normal"]]);

const main = document.querySelector("main");
/** @type {HTMLDialogElement} */
const dialog = byId("ladder");
/** @type {?string} The call whose ladder is open. */
let openCall = null;
/** Counts the refreshes, so that a late answer to an earlier one is dropped. */
let turn = 0;
let timer = 0;

/** @param {string} path @param {string} [method] @returns {Promise<?Answer>} Null if there is nothing, or no such thing. */
async function ask(path, method = "GET") {
  const headers = { Authorization: `Bearer ${sessionStorage.getItem("token")}` };
  const response = await fetch(`api/v1/${path}`, { method, headers, signal: AbortSignal.timeout(PATIENCE) });
  if (response.status === 204 || response.status === 404) return null;
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error, { cause: response.status });
  return answer;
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
    const paths = ["status", "partners", calls, "refusals", openCall && `calls/${openCall}/ladder`];
    const answers = await Promise.all(paths.map((path) => path && ask(path)));
    if (mine !== turn) return;
    render(...answers);
    showFault("");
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
  dialog.close();
  for (const id of ["node", "notices", "sides", "calls", "refusals"]) byId(id).replaceChildren();
  main.hidden = true;
  document.title = "MCPTT gateway";
  showFault(why);
  refresh();
}

/** @param {Answer} status @param {Answer} sides @param {Answer} calls @param {Answer} refused @param {?Answer} ladder */
function render(status, sides, calls, refused, ladder) {
  main.hidden = false;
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
  if (openCall) {
    showLadder(ladder);
    const omitted = ladder?.omitted ? `${count(ladder.omitted, "message")} left out of the middle` : "";
    byId("ladder-note").textContent = ladder?.messages.length ? omitted : "Its messages are not among the recent ones.";
    byId("end-call").hidden = !calls.calls.some(({ id }) => id === openCall);
  }
  tick();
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
    make("td", make("div", services.join(", ") || path), make("small.faint", method)),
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

/** @param {string} call */
function openLadder(call) {
  openCall = call;
  showLadder(null);
  byId("ladder-title").textContent = `Call ${call}`;
  byId("ladder-note").textContent = "";
  byId("end-call").hidden = true;
  dialog.showModal();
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
byId("close").onclick = () => dialog.close();
dialog.onclose = () => {
  if (dialog.open) return;
  openCall = null;
  showLadder(null);
};
addEventListener("hashchange", start);
start();

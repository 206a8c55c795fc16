import { $, bytes, count, el, fill } from "./dom.js";
import { showTree } from "./tree.js";

const refreshEvery = 1000;
const pathsListed = 300;

let outlined = ""; // the channel and document whose paths are offered
let offeredBindings = "";

// A token in the address is after the "#", which browsers do not send.
const given = new URLSearchParams(location.hash.slice(1)).get("token");
if (given) {
  sessionStorage.token = given;
  history.replaceState(null, "", location.pathname);
}

async function api(path) {
  const response = await fetch(path, { headers: { Authorization: `Bearer ${sessionStorage.token}` } });
  if (response.status === 401 || response.status === 403) {
    delete sessionStorage.token;
    throw new Error("That is not the operator's token.");
  }
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

const channelPath = () => `v1/channels/${encodeURIComponent($("channel").value)}`;

async function refresh() {
  try {
    if (sessionStorage.token) {
      await show(await api("v1/status?limit=5000"));
      $("trouble").textContent = "";
    }
  } catch (error) {
    $("trouble").textContent = error instanceof TypeError ? "The server does not answer." : error.message;
  }
  signedIn(Boolean(sessionStorage.token));
}

function signedIn(yes) {
  $("login").hidden = yes;
  $("chooser").hidden = document.querySelector("main").hidden = !yes;
}

async function show(status) {
  signedIn(true);
  const chosen = $("channel").value;
  fill($("channel"), status.channels.map((c) => el("option", {}, c.name)));
  const channel = status.channels.find((c) => c.name === chosen) ?? status.channels[0] ?? { name: "", head: 0 };
  $("channel").value = channel.name;

  const saved = status.bytes_saved;
  fill($("figures"), Object.entries({
    "Peers online": count(status.peers.length),
    "Subscriptions": count(status.subscription_count),
    "Documents": count(status.channels.reduce((sum, c) => sum + c.head, 0)),
    "Sent by the server": bytes(status.bytes_sent),
    "Saved by relays, estimated": `${bytes(saved)} (${Math.round((100 * saved) / Math.max(1, saved + status.bytes_sent))}%)`,
  }).map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value))));
  showTree(status.subscriptions.filter((s) => s.channel === channel.name), channel.head);

  const documents = channel.head ? await api(`${channelPath()}/documents?limit=8`) : [];
  fill($("documents"), documents.map((d) => el("tr", {},
    el("td", {}, count(d.seq)), el("td", {}, new Date(d.time).toLocaleString()), el("td", { className: "number" }, bytes(d.bytes)))));
  if (outlined !== `${channel.name} ${channel.head}`) {
    offer(channel.head ? await api(`${channelPath()}/documents/latest/outline`) : { namespaces: [], paths: [] });
    outlined = `${channel.name} ${channel.head}`;
  }
}

function offer({ namespaces, paths }) {
  const bindings = namespaces.map((n) => `${n.prefix}=${n.uri}`).join("\n");
  if ($("bindings").value === offeredBindings) $("bindings").value = offeredBindings = bindings; // unless edited
  paths = paths.slice(0, pathsListed);
  fill($("offered"), paths.map((p) => el("option", { value: p.path })));
  fill($("paths"), paths.map((p) => el("li", {}, el("button", { className: "plain" }, p.path), el("span", { className: "quiet" }, count(p.count)))));
}

async function tryQuery() {
  const query = new URLSearchParams({ xpath: $("xpath").value });
  for (const line of $("bindings").value.split("\n")) if (line.trim()) query.append("ns", line.trim());
  let [verdict, className, results] = ["", "bad", []];
  try {
    const answer = await api(`${channelPath()}/documents/latest/query?${query}`);
    results = answer.results;
    verdict = `${count(answer.count)} ${answer.count === 1 ? "result" : "results"} in document ${answer.seq}`;
    verdict += (results.length < answer.count ? `; the first ${results.length}:` : ".") + (answer.hint ? ` Hint: ${answer.hint}` : "");
    className = "";
  } catch (error) {
    verdict = error.message;
  }
  Object.assign($("verdict"), { textContent: verdict, className });
  fill($("results"), results.map((xml) => el("li", {}, xml)));
}

$("try").onsubmit = (event) => {
  event.preventDefault();
  tryQuery();
};
$("paths").onclick = ({ target }) => {
  if (target.tagName !== "BUTTON") return;
  $("xpath").value = target.textContent;
  tryQuery();
};
$("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.token = $("token").value.trim();
  $("token").value = "";
  refresh();
};
$("channel").onchange = refresh;

for (;;) {
  if (!document.hidden) await refresh();
  await new Promise((resume) => setTimeout(resume, refreshEvery));
}

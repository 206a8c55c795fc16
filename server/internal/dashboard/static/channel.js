// The view of one channel: its tree, its documents, and a box to try an XPath.

import { api, channelPath, request } from "./api.js";
import { $, bytes, count, el, fill } from "./dom.js";
import { errorOf, isFailing } from "./overview.js";
import { showTree } from "./tree.js";

const pathsListed = 300;
const charactersShown = 100_000;

let name = "";
let server; // its latest status
let outlined = ""; // the channel and document whose paths are offered
let offeredBindings = "";

export async function showChannel(chosen, status) {
  if (chosen !== name) showTrial("", "", [], []);
  [name, server] = [chosen, status];
  const head = status.channels.find((c) => c.name === name)?.head ?? 0;
  const failing = status.sources.filter((s) => s.channel === name && isFailing(s));
  fill($("faults"), failing.map((s) => el("div", {}, `The source ${s.url} is failing: ${errorOf(s)}`)));
  const subscriptions = status.subscriptions.filter((s) => s.channel === name);
  showTree(subscriptions, head, new Map(status.peers.map((p) => [p.id, p.name])));
  $("summary").textContent = summaryOf(subscriptions, head, status);

  const documents = head ? await api(`${channelPath(name)}/documents?limit=8`) : [];
  fill($("documents"), documents.map((d) => el("tr", {},
    el("td", {}, el("button", { className: "plain", value: d.seq }, count(d.seq))),
    el("td", {}, new Date(d.time).toLocaleString()), el("td", { className: "number" }, bytes(d.bytes)))));
  const newest = documents[0]?.seq;
  if (outlined !== `${name} ${newest}`) {
    offer(newest ? await api(`${channelPath(name)}/documents/${newest}/outline`) : { namespaces: [], paths: [] });
    outlined = `${name} ${newest}`;
  }
}

function summaryOf(subscriptions, head, status) {
  const behind = subscriptions.filter((s) => s.acked_seq < head).length;
  const away = subscriptions.filter((s) => !s.online).length;
  const summary = `${count(subscriptions.length)} in all, ${count(behind)} behind (in orange), ${count(away)} away.`;
  if (status.subscriptions.length >= status.subscription_count) return summary;
  return `${summary} Some may be missing: this page reads only ${count(status.subscriptions.length)} of the server's ${count(status.subscription_count)} subscriptions.`;
}

function offer({ namespaces, paths }) {
  const bindings = namespaces.map((n) => `${n.prefix}=${n.uri}`).join("\n");
  if ($("bindings").value === offeredBindings) $("bindings").value = offeredBindings = bindings; // unless edited
  paths = paths.slice(0, pathsListed);
  fill($("offered"), paths.map((p) => el("option", { value: p.path })));
  fill($("paths"), paths.map((p) => el("li", {}, el("button", { className: "plain" }, p.path), el("span", { className: "quiet" }, count(p.count)))));
}

async function tryQuery() {
  const xpath = $("xpath").value;
  // Only the prefixes that the query may use, and the default namespace.
  const bindings = $("bindings").value.split("\n").map((line) => line.trim())
    .filter((line) => line.startsWith("=") || (line && xpath.includes(`${line.split("=")[0]}:`)));
  const query = new URLSearchParams([["xpath", xpath], ...bindings.map((b) => ["ns", b])]);
  try {
    const { count: total, seq, results, hint } = await api(`${channelPath(name)}/documents/latest/query?${query}`);
    let verdict = `${count(total)} ${total === 1 ? "result" : "results"} in document ${seq}`;
    verdict += (results.length < total ? `; the first ${results.length}:` : ".") + (hint ? ` Hint: ${hint}` : "");
    showTrial(verdict, "", results, waysToSubscribe(xpath, bindings, query));
  } catch (error) {
    showTrial(error.message, "bad", [], []);
  }
}

function showTrial(verdict, className, results, ways) {
  Object.assign($("verdict"), { textContent: verdict, className });
  fill($("results"), results.map((xml) => el("li", {}, xml)));
  $("subscribe").hidden = !ways.length;
  $("subscribe").replaceChildren(...ways.map(([label, value]) =>
    el("label", { className: "line" }, el("span", {}, label), el("input", { readOnly: true, value }), el("button", { className: "plain" }, "Copy"))));
}

const shellWord = (text) => (/^[\w./:=-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

function waysToSubscribe(xpath, bindings, query) {
  const address = server.addrs.find((a) => a.includes(`/${location.hostname}/`)) ?? server.addrs[0];
  const command = ["twigcast", "peer", "--server", address, "--channel", name, ...bindings.flatMap((b) => ["-N", b]), "-e", xpath];
  const url = (route) => `${new URL(`${channelPath(name)}/${route}`, location.href)}?${query}${server.open ? "" : "&access_token=INVITATION"}`;
  return [["Peer", [...command, ...(server.open ? [] : ["--invitation", "INVITATION"])].map(shellWord).join(" ")], ["Events", url("events")], ["Feed", url("feed")]];
}

// view reads only the start of a document, which may have gigabytes.
async function view(seq) {
  let text = "";
  try {
    const reader = (await request(`${channelPath(name)}/documents/${seq}`)).body.pipeThrough(new TextDecoderStream()).getReader();
    for (let piece; text.length <= charactersShown && !(piece = await reader.read()).done; ) text += piece.value;
    reader.cancel();
  } catch (error) {
    text = error.message;
  }
  $("viewed").textContent = `Document ${seq}${text.length > charactersShown ? ", its start" : ""}`;
  $("content").textContent = text.slice(0, charactersShown);
  $("viewer").showModal();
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
$("documents").onclick = ({ target }) => target.tagName === "BUTTON" && view(target.value);
$("subscribe").onclick = ({ target }) => {
  if (target.tagName !== "BUTTON") return;
  target.previousSibling.select(); // all that can be done where the page may not use the clipboard
  navigator.clipboard?.writeText(target.previousSibling.value);
};

// The first view: the whole server, its channels and their sources.

import { api, channelPath } from "./api.js";
import { $, age, bytes, chart, count, el, fill } from "./dom.js";

const hour = 3600;
const historyEvery = 15000;
const channelsListed = 200;

let history = {};
let historyTime = 0;
const newest = new Map(); // by channel: its head, and when that was published

export async function showOverview(status) {
  const saved = status.bytes_saved;
  fill($("figures"), Object.entries({
    "Peers online": count(status.peers.length),
    "Subscriptions": count(status.subscription_count),
    "Documents": count(status.channels.reduce((sum, c) => sum + c.head, 0)),
    "Sent by the server": bytes(status.bytes_sent),
    "Saved by relays": `${bytes(saved)} (${Math.round((100 * saved) / Math.max(1, saved + status.bytes_sent))}%)`,
  }).map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value))));

  $("sourced").hidden = !status.sources.length;
  fill($("sources"), status.sources.toSorted((a, b) => isFailing(b) - isFailing(a)).map(sourceRow));

  if (Date.now() - historyTime > historyEvery) [history, historyTime] = [await api("v1/history"), Date.now()];
  // A source that has never been read has no channel yet.
  const channels = new Map([...status.sources.map((s) => [s.channel, { name: s.channel, head: 0, bytes: 0 }]), ...status.channels.map((c) => [c.name, c])]);
  const all = [...channels.values()].map((c) => ({ ...c, trouble: troubleOf(c, status) }));
  const listed = all.sort((a, b) => !a.trouble - !b.trouble || a.name.localeCompare(b.name)).slice(0, channelsListed);
  await Promise.all(listed.filter((c) => c.head && newest.get(c.name)?.of !== `${c.head} ${c.documents}`).map(async (c) => {
    newest.set(c.name, { of: `${c.head} ${c.documents}`, time: (await api(`${channelPath(c.name)}/documents?limit=1`))[0]?.time });
  }));
  const note = status.cut_off ? "JetStream does not answer." : !all.length ? "No channel yet." : all.length > listed.length ? `And ${count(all.length - listed.length)} more.` : "";
  fill($("channels"), [...listed.map(channelRow), ...(note ? [el("tr", {}, el("td", { colSpan: 7, className: "quiet" }, note))] : [])]);
}

export const isFailing = (source) => Boolean(source.failing_since || (source.last_error && !source.last_success));

// errorOf leaves out the URL with which an error starts, since that is shown beside it.
export const errorOf = ({ url, last_error: error = "" }) => (error.startsWith(`${url}: `) ? error.slice(url.length + 2) : error);

function troubleOf(channel, status) {
  if (status.sources.some((s) => s.channel === channel.name && isFailing(s))) return "a source is failing";
  if (channel.behind) return "evaluation is behind";
  if (status.costly_queries?.some((q) => q.channel === channel.name && q.suspended)) return "a query is suspended";
  return "";
}

const link = (channel) => el("a", { href: `#${new URLSearchParams({ channel })}` }, channel);

function channelRow(c) {
  const now = Date.now() / 1000;
  const samples = [...(history[c.name] ?? []).filter((s) => s.time < now - 5), { time: now, head: c.head, lag: c.lag ?? 0 }];
  const x = (s) => 1 - (now - s.time) / hour;
  const rate = (from, to) => (60 * Math.max(0, to.head - from.head)) / Math.max(1, to.time - from.time);
  const mean = rate(samples[0], samples.at(-1));
  return el("tr", {},
    el("td", {}, link(c.name)),
    el("td", { className: c.trouble ? "bad" : "good" }, c.trouble || "ok"),
    el("td", { className: "number" }, age(newest.get(c.name)?.time)),
    el("td", { className: "number wide" }, chart(samples.slice(1).map((s, i) => [x(s), rate(samples[i], s)]), "Documents a minute"), el("span", {}, count(Number(mean.toPrecision(2))))),
    el("td", { className: "number wide" }, chart(samples.map((s) => [x(s), s.lag]), "Lag in documents"), el("span", {}, count(c.lag ?? 0))),
    el("td", { className: "number wide" }, count(c.online ?? 0)),
    el("td", { className: "number wide" }, bytes(c.bytes)));
}

function sourceRow(s) {
  const health = isFailing(s) ? `failing: ${errorOf(s)}` : errorOf(s) || (s.last_success ? "ok" : "not read yet");
  return el("tr", {},
    el("td", {}, el("code", {}, s.url)),
    el("td", { className: "wide" }, link(s.channel)),
    el("td", { className: `message ${s.last_error ? "bad" : "good"}` }, health),
    el("td", { className: "number" }, age(s.last_success)),
    el("td", { className: "number wide" }, age(s.last_change)));
}

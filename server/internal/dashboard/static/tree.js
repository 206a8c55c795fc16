// The delivery tree: an overview of every subscription, and a list of which only
// the opened branches are built, so that thousands stay usable.

import { $, count, el, fill } from "./dom.js";

const pageSize = 25; // children listed at a time
const openAllBelow = 40; // subscriptions
const rowHeight = 18;
const colors = { server: "#5b675f", behind: "#b4430f", current: "#23764a" };

const toggled = new Set();
const pages = new Map();
let root = { id: "", children: [], below: 0 };
let boxes = [];

export function showTree(subscriptions, head, peerNames) {
  const nodes = new Map(subscriptions.map((s) => [s.id, { ...s, name: peerNames.get(s.peer) ?? "", lag: Math.max(0, head - s.acked_seq), children: [] }]));
  root = { id: "", children: [] };
  for (const node of nodes.values()) (nodes.get(node.parent_subscription) ?? root).children.push(node);
  measure(root);
  draw();
}

function measure(node) {
  node.children.forEach(measure);
  node.children.sort((a, b) => b.below - a.below || a.xpath.localeCompare(b.xpath) || a.id.localeCompare(b.id));
  node.below = node.children.reduce((sum, child) => sum + child.below + 1, 0);
  node.leaves = node.children.reduce((sum, child) => sum + child.leaves, 0) || 1;
  node.height = node.children.reduce((most, child) => Math.max(most, child.height + 1), 0);
}

function draw() {
  const text = $("filter").value.trim();
  const rows = [];
  if (text || $("behind").checked) {
    const found = descendants(root).filter((n) => (n.xpath.includes(text) || n.peer.includes(text) || n.name.includes(text) || n.id === text) && (n.lag || !$("behind").checked));
    list({ id: "found", children: found.sort((a, b) => b.lag - a.lag) }, 0, rows, found.length === 1);
  } else {
    list(root, 0, rows, true);
  }
  if (!rows.length) rows.push(el("tr", {}, el("td", { colSpan: 4, className: "quiet" }, "No subscriptions.")));
  fill($("tree"), rows);
  drawOverview();
}

const descendants = (node) => node.children.flatMap((child) => [child, ...descendants(child)]);

function list(parent, depth, rows, nested) {
  const shown = pageSize * (pages.get(parent.id) ?? 1);
  for (const node of parent.children.slice(0, shown)) {
    const open = nested && toggled.has(node.id) !== root.below < openAllBelow;
    const arrow = nested && node.below ? button(open ? "▾" : "▸", "toggle", node.id, { ariaExpanded: open, ariaLabel: "Children" }) : el("span", {});
    rows.push(el("tr", {},
      indented(depth, arrow, el("code", {}, node.xpath)),
      el("td", { className: "wide", title: `${node.name} ${node.peer}`.trim() }, node.name ? el("span", { className: "name" }, node.name) : el("code", {}, "…" + node.peer.slice(-6))),
      el("td", { className: "number wide" }, node.below ? count(node.below) : ""),
      el("td", { className: `number ${node.lag ? "bad" : "good"}` }, (node.online ? "" : "away, ") + count(node.lag))));
    if (open) list(node, depth + 1, rows, true);
  }
  const more = parent.children.length - shown;
  if (more > 0) rows.push(el("tr", {}, indented(depth, el("span", {}), button(`${count(more)} more`, "more", parent.id))));
}

const button = (label, name, value, properties) => el("button", { className: "plain", name, value, ...properties }, label);

function indented(depth, ...children) {
  const line = el("div", { className: "branch" }, ...children);
  line.style.setProperty("--depth", Math.min(depth, 12));
  return el("td", { colSpan: children[1].name === "more" ? 4 : 1 }, line);
}

// Each subscription is a box under its parent's, as wide as its share of leaves.
function drawOverview() {
  const canvas = $("overview");
  const [width, height] = [canvas.clientWidth, (root.height + 1) * rowHeight];
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  boxes = [];
  const place = (node, x, depth) => {
    const w = (width * node.leaves) / root.leaves;
    pen.fillStyle = node === root ? colors.server : node.lag ? colors.behind : colors.current;
    pen.fillRect(x, depth * rowHeight, w > 4 ? w - 1.5 : w, rowHeight - 2);
    label(pen, node === root ? "server" : node.xpath, x, depth * rowHeight, w);
    boxes.push({ node, x, w, depth });
    for (const child of node.children) x += place(child, x, depth + 1);
    return w;
  };
  place(root, 0, 0);

  // Among a thousand, a box is under a pixel wide. One that is behind must still show.
  pen.fillStyle = colors.behind;
  for (const { node, x, w, depth } of boxes) if (node.lag && w < 2) pen.fillRect(Math.floor(x), depth * rowHeight, 2, rowHeight - 2);
}

// label writes as much of a text's end as fits its box, since children begin as their parent does.
function label(pen, text, x, y, width) {
  Object.assign(pen, { font: "11px monospace", fillStyle: "#fff" });
  const fits = Math.floor((width - 8) / pen.measureText("m").width);
  if (fits >= Math.min(text.length, 7)) pen.fillText(text.length > fits ? "…" + text.slice(1 - fits) : text, x + 4, y + 12);
}

const pointedAt = ({ offsetX, offsetY }) =>
  boxes.find((b) => b.depth === Math.floor(offsetY / rowHeight) && offsetX >= b.x && offsetX < b.x + b.w)?.node;

$("overview").onmousemove = $("overview").onmouseleave = (event) => {
  const node = event.type === "mousemove" && pointedAt(event);
  $("pointed").textContent = node?.xpath ?? "";
};
$("overview").onclick = (event) => {
  $("filter").value = pointedAt(event)?.id ?? "";
  draw();
};
$("tree").onclick = ({ target: { name, value } }) => {
  if (name === "more") pages.set(value, (pages.get(value) ?? 1) + 1);
  else if (name === "toggle" && !toggled.delete(value)) toggled.add(value);
  draw();
};
$("filter").oninput = $("behind").onchange = window.onresize = draw;

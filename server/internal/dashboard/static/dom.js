// Everything from the server reaches the page through el(), and so as text.

export const $ = (id) => document.getElementById(id);

export function el(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export const count = (n) => n.toLocaleString("en");

export function bytes(n) {
  const units = ["B", "kB", "MB", "GB", "TB"];
  const scale = Math.min(units.length - 1, Math.floor(Math.log10(Math.max(1, Math.abs(n))) / 3));
  return `${scale ? (n / 1000 ** scale).toPrecision(3) : n} ${units[scale]}`;
}

export function age(time) {
  if (!time) return "never";
  const seconds = Math.max(0, (Date.now() - new Date(time)) / 1000);
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit} ago`;
}

// chart draws [x, y] points as a small line, with x from 0 to 1 and y from 0 to the highest.
export function chart(points, label) {
  const svg = (tag, attributes) => {
    const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    return node;
  };
  const top = Math.max(...points.map(([, y]) => y), Number.MIN_VALUE);
  const frame = svg("svg", { class: "chart", viewBox: "0 0 120 20", role: "img", "aria-label": label });
  frame.append(svg("polyline", { points: points.map(([x, y]) => `${Math.round(120 * x)},${Math.round(19 - (18 * y) / top)}`).join(" ") }));
  return frame;
}

// fill leaves a list alone while it is the same, which keeps focus and selection.
export function fill(parent, children) {
  const old = parent.children;
  if (old.length !== children.length || children.some((child, i) => !child.isEqualNode(old[i]))) {
    parent.replaceChildren(...children);
  }
}

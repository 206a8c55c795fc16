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

// fill leaves a list alone while it is the same, which keeps focus and selection.
export function fill(parent, children) {
  const old = parent.children;
  if (old.length !== children.length || children.some((child, i) => !child.isEqualNode(old[i]))) {
    parent.replaceChildren(...children);
  }
}

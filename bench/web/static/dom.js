// Elements are built from text nodes alone, so no name or note is ever read as HTML.

export function h(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = Object.assign(document.createElement(name || "div"), attributes);
  if (classes.length) element.className = classes.join(" ");
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

// Changes only what differs, so that a click or a selection survives an update.
export function show(parent, ...children) {
  patch(parent, h("", {}, ...children));
}

function patch(old, wanted) {
  const next = [...wanted.childNodes];
  next.forEach((child, index) => {
    const present = old.childNodes[index];
    if (!present) old.append(child);
    else if (present.isEqualNode(child)) return;
    else if (child.childNodes.length && present.cloneNode().isEqualNode(child.cloneNode())) patch(present, child);
    else present.replaceWith(child);
  });
  while (old.childNodes.length > next.length) old.lastChild.remove();
}

export function table(header, rows, classOf = () => "") {
  const body = rows.map((row, index) => h("tr", { className: classOf(index) }, row.map((each) => h("td", {}, each))));
  return h("table", {}, h("thead", {}, h("tr", {}, header.map((each) => h("th", {}, each)))), h("tbody", {}, body));
}

export function meter(share) {
  const bar = h("");
  bar.style.width = `${(100 * Math.min(Math.max(share ?? 0, 0), 1)).toFixed(1)}%`;
  return h(".meter", {}, bar);
}

export const fixed = (value, digits, scale = 1) =>
  value == null ? "–" : (scale * value).toFixed(digits).replace(/^-(?=[0.]*$)/, "");

// The prefix in which a cell of so many Ah keeps its digits, and the factor that goes with it.
export function prefixFor(capacity) {
  if (capacity > 0 && capacity < 1e-4) return ["µ", 1e6];
  return capacity > 0 && capacity < 0.1 ? ["m", 1e3] : ["", 1];
}

export function clock(seconds) {
  if (seconds == null) return "";
  const whole = Math.round(seconds);
  const two = (value) => String(Math.floor(value) % 60).padStart(2, "0");
  return `${Math.floor(whole / 3600)}:${two(whole / 60)}:${two(whole)}`;
}

export function roughly(seconds) {
  if (seconds < 5400) return `${Math.ceil(seconds / 60)} min`;
  return seconds < 172800 ? `${(seconds / 3600).toFixed(1)} h` : `${(seconds / 86400).toFixed(1)} days`;
}

// Builds and updates elements. Text goes in only as text nodes, so none is ever read as HTML.

/** @typedef {Node | string | number | null} Child Null and empty text are left out. */
/** @typedef {Child | Child[]} Content */

/**
 * Makes an element.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {Content[]} content
 */
export function create(tag, properties, ...content) {
  const element = document.createElement(tag);
  Object.assign(element, properties);
  for (const child of content.flat()) {
    if (child instanceof Node) {
      element.append(child);
    } else if (child || child === 0) {
      element.append(String(child));
    }
  }
  return element;
}

/**
 * Makes a div.
 * @param {string} className
 * @param {Content[]} content
 */
export function div(className, ...content) {
  return create("div", className ? { className } : {}, ...content);
}

/**
 * Finds an element of index.html.
 * @param {string} id
 */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) {
    throw new Error(`index.html has no element with the id ${id}.`);
  }
  return element;
}

/**
 * Sets an element's content. Only what differs is changed, so a click or a selection survives.
 * @param {Node} parent
 * @param {Content[]} content
 */
export function show(parent, ...content) {
  patch(parent, div("", ...content));
}

/**
 * Makes the children of one node equal to those of another, which gives them up.
 * @param {Node} shown
 * @param {Node} wanted
 */
function patch(shown, wanted) {
  const children = [...wanted.childNodes];
  for (const [index, child] of children.entries()) {
    const present = shown.childNodes[index];
    if (!present) {
      shown.appendChild(child);
    } else if (!present.isEqualNode(child)) {
      const hasSameAttributes = present.cloneNode().isEqualNode(child.cloneNode());
      if (hasSameAttributes && child.hasChildNodes()) {
        patch(present, child);
      } else {
        present.replaceWith(child);
      }
    }
  }
  for (const extra of [...shown.childNodes].slice(children.length)) {
    extra.remove();
  }
}

/**
 * Makes a table.
 * @param {string[]} header
 * @param {Child[][]} rows
 * @param {string[]} rowClasses
 */
export function table(header, rows, rowClasses = []) {
  const headings = header.map((text) => create("th", {}, text));
  const bodyRows = rows.map((row, index) => {
    const cells = row.map((child) => create("td", {}, child));
    return create("tr", { className: rowClasses[index] ?? "" }, cells);
  });
  const head = create("thead", {}, create("tr", {}, headings));
  return create("table", {}, head, create("tbody", {}, bodyRows));
}

/**
 * Makes a bar that is partly filled.
 * @param {number | null | undefined} share From 0 to 1.
 */
export function meter(share) {
  const filled = Math.min(Math.max(share ?? 0, 0), 1);
  const bar = div("");
  bar.style.width = `${(100 * filled).toFixed(1)}%`;
  return div("meter", bar);
}

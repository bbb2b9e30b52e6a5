// Draws descriptions of elements into the page. A string only ever becomes text or an attribute.

export const $ = (selector) => document.querySelector(selector);

/** Describe an element: h("td.bid", {title: "..."}, children). Names that start "--" are CSS. */
export function h(name, ...rest) {
  const [tag, ...classes] = name.split(".");
  const first = rest[0];
  const given = first?.constructor === Object && !first.tag ? rest.shift() : {};
  const children = rest.flat(Infinity).filter((child) => child || child === 0);
  return { tag, attributes: { class: classes.join(" ").trim(), ...given }, children };
}

/** Change only what differs, so that focus, hover and a click in progress all survive. */
export function draw(parent, children) {
  children.forEach((child, index) => {
    let node = parent.childNodes[index];
    if (node?.nodeName.toLowerCase() !== (child.tag ?? "#text")) {
      const fresh = child.tag ? document.createElement(child.tag) : document.createTextNode("");
      node ? node.replaceWith(fresh) : parent.append(fresh);
      node = fresh;
    }
    if (child.tag) {
      setAttributes(node, child.attributes);
      draw(node, child.children);
    } else if (node.data !== String(child)) {
      node.data = child;
    }
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

/** Draw the rows of a panel's table, or a line that says why there are none. */
export function drawRows(panel, rows, whyNone) {
  const colspan = $(`${panel} thead tr`).cells.length;
  draw($(`${panel} tbody`), rows.length ? rows : [h("tr", h("td.none", { colspan }, whyNone))]);
}

export const drawText = (node, text) => draw(node, text ? [text] : []);

const drawn = new WeakMap();

function setAttributes(node, attributes) {
  const before = drawn.get(node) ?? {};
  for (const name of Object.keys({ ...before, ...attributes })) {
    const value = attributes[name];
    if (value === before[name]) continue;
    if (name.startsWith("--")) node.style.setProperty(name, value ?? "");
    else if (name === "onclick") node.onclick = value; // a string here is ignored, never run
    else if (value === undefined) node.removeAttribute(name);
    else node.setAttribute(name, value);
  }
  drawn.set(node, attributes);
}

// Elements are built from text nodes alone, so nothing that an instrument or a file says can become markup.

const SVG = "http://www.w3.org/2000/svg";
const SVG_NAMES = new Set(["svg", "use", "path", "rect"]);
const present = (each) => each !== null && each !== undefined && each !== false && each !== "";

/** h("a.card.wide", {href}, children...). The attributes may be left out. */
export function h(selector, ...rest) {
  const [name, ...classes] = selector.split(".");
  const element = SVG_NAMES.has(name) ? document.createElementNS(SVG, name) : document.createElement(name);
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  element.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    if (present(value)) element.setAttribute(key, value);
  }
  element.append(...rest.flat(Infinity).filter(present));
  return element;
}

/** Make `parent` hold `content`, changing only what differs, so that focus and selection survive. */
export function render(parent, ...content) {
  patchChildren(parent, h("div", content));
}

function patchChildren(old, fresh) {
  const wanted = [...fresh.childNodes];
  while (old.childNodes.length > wanted.length) old.lastChild.remove();
  wanted.forEach((node, index) => {
    const existing = old.childNodes[index];
    if (!existing) old.append(node);
    else if (!sameThing(existing, node)) existing.replaceWith(node);
    else if (node instanceof Element) patchElement(existing, node);
    else if (existing.data !== node.data) existing.data = node.data;
  });
}

function sameThing(old, fresh) {
  return old.nodeName === fresh.nodeName && old.dataset?.key === fresh.dataset?.key;
}

// The user sets these, not the data.
const KEPT = new Set(["open", "data-copied"]);

function patchElement(old, fresh) {
  for (const name of old.getAttributeNames()) {
    if (!KEPT.has(name) && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (!KEPT.has(name) && old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  patchChildren(old, fresh);
}

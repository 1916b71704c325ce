// Building and updating the page. Text only ever enters as text nodes, so no name or note can become markup.

export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag || "div");
  if (attributes?.constructor !== Object) [attributes, children] = [{}, [attributes, ...children]];
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node[name] = value;
    else if (value != null && value !== false) node.setAttribute(name, value);
  }
  node.classList.add(...classes.filter(Boolean));
  node.append(...present(children));
  return node;
}

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");

// Changes only what differs, so that the focus, a selection or a click survives an update.
// A child with a data-key is matched by it, so a button never changes its meaning under the pointer.
export function update(parent, ...children) {
  const keyed = new Map([...parent.children].filter((node) => node.dataset.key).map((node) => [node.dataset.key, node]));
  const focused = document.activeElement;
  let place = parent.firstChild;
  for (const child of present(children)) {
    let wanted = child instanceof Node ? child : document.createTextNode(child);
    const key = wanted.dataset?.key;
    const old = key ? keyed.get(key) : place?.nodeName === wanted.nodeName && !place.dataset?.key && place;
    if (old) wanted = amend(old, wanted);
    if (wanted === place) place = place.nextSibling;
    else parent.insertBefore(wanted, place);
  }
  while (place) {
    const next = place.nextSibling;
    place.remove();
    place = next;
  }
  if (focused.isConnected && document.activeElement !== focused) focused.focus({ preventScroll: true });
}

function amend(old, wanted) {
  old.onclick = wanted.onclick;
  if (old instanceof Text) {
    if (old.data !== wanted.data) old.data = wanted.data;
    return old;
  }
  for (const name of new Set([...old.getAttributeNames(), ...wanted.getAttributeNames()])) {
    if (!wanted.hasAttribute(name)) old.removeAttribute(name);
    else if (old.getAttribute(name) !== wanted.getAttribute(name)) old.setAttribute(name, wanted.getAttribute(name));
  }
  update(old, ...wanted.childNodes);
  return old;
}

export const card = (title, ...children) => h("section.card", h("h2", title), children);

export function table(headings, rows) {
  const head = h("thead", h("tr", headings.map((heading) => h("th", { scope: "col" }, heading))));
  return h(".wide", h("table", head, h("tbody", rows)));
}

// Shows one of the page's dialogs, and gives its fields, or null if it was cancelled.
export function ask(id, text) {
  const dialog = document.getElementById(id);
  dialog.querySelector("p").textContent = text;
  dialog.returnValue = "";
  if (!dialog.open) dialog.showModal();
  return new Promise((resolve) => {
    const answer = () => resolve(dialog.returnValue ? Object.fromEntries(new FormData(dialog.querySelector("form"))) : null);
    dialog.addEventListener("close", answer, { once: true });
  });
}

// For what the user has asked for: a failure must be seen.
export const reporting = (action) => async (event) => {
  try {
    await action(event);
  } catch (error) {
    await ask("failure", error.message);
  }
};

// Keeps a page live: fetches it again and patches what changed. A page that cannot be renewed says so.
"use strict";

const EVERY_MS = Number(document.body.dataset.everyMs);
const PATIENCE_MS = 4000;
let renewed = new Date();

function showStale(reason) {
  document.body.classList.toggle("stale", Boolean(reason));
  const banner = document.getElementById("stale");
  if (banner.textContent !== reason) banner.textContent = reason;
}

function showLost() {
  showStale(`No connection to the console. This page is as it was at ${renewed.toISOString().slice(11, 19)} UTC.`);
}

// Nodes that stay the same are kept, and with them the focus, a selection and a click under way.
function patch(shown, fresh) {
  if (shown.isEqualNode(fresh)) return;
  if (shown.nodeName !== fresh.nodeName || shown.nodeType !== Node.ELEMENT_NODE) return shown.replaceWith(fresh);
  if (shown.nodeName === "SELECT" && shown === document.activeElement) return;
  for (const name of shown.getAttributeNames()) if (!fresh.hasAttribute(name)) shown.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  const [before, after] = [[...shown.childNodes], [...fresh.childNodes]];
  after.forEach((node, index) => (index < before.length ? patch(before[index], node) : shown.append(node)));
  before.slice(after.length).forEach((node) => node.remove());
}

async function renew() {
  try {
    const address = location.origin + location.pathname + location.search;
    const response = await fetch(address, { signal: AbortSignal.timeout(4 * PATIENCE_MS) });
    if (!response.ok) throw new Error(response.statusText);
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    patch(document.querySelector("main"), page.querySelector("main"));
    renewed = new Date();
    showStale(page.getElementById("stale").textContent);
  } catch {
    showLost();
  }
  setTimeout(renew, EVERY_MS);
}

setTimeout(renew, EVERY_MS);
// A request that hangs, or a computer that slept, raises no error.
setInterval(() => new Date() - renewed > EVERY_MS + PATIENCE_MS && showLost(), 500);
document.addEventListener("change", ({ target }) => target.matches("select") && target.form.requestSubmit());

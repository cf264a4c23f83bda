// @ts-check
// The pages work without this script. It adds the copy button, and search for static sites.
"use strict";

/** @param {HTMLElement} button @param {HTMLElement} command */
function enableCopyButton(button, command) {
  button.hidden = false;
  button.addEventListener("click", async () => {
    getSelection()?.selectAllChildren(command);
    try {
      await navigator.clipboard.writeText(command.textContent ?? "");
      button.textContent = "Copied";
    } catch {
      // Browsers allow clipboard access only on HTTPS pages.
      button.textContent = "Selected";
    }
  });
}

/** @param {HTMLInputElement} field @param {HTMLElement[]} cards @param {HTMLElement} total */
function filter(field, cards, total) {
  const words = field.value.toLowerCase().split(/\s+/);
  for (const card of cards) {
    card.hidden = !words.every((word) => card.dataset.words?.includes(word));
  }
  const shown = cards.filter((card) => !card.hidden).length;
  total.textContent = `${shown} ${shown === 1 ? "project" : "projects"}`;
}

{
  const [button, command, field, total] = ["copy", "command", "query", "total"].map((id) => document.getElementById(id));
  const cards = /** @type {HTMLElement[]} */ (Array.from(document.querySelectorAll("[data-words]")));
  if (button && command) {
    enableCopyButton(button, command);
  }
  if (field instanceof HTMLInputElement && total && cards.length > 0) {
    field.value = new URLSearchParams(location.search).get("q") ?? "";
    field.addEventListener("input", () => filter(field, cards, total));
    filter(field, cards, total);
  }
}

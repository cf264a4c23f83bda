// @ts-check
// Searches the projects on the front page of a static site, and shows one page of the results.
// The rule is the same as in `core/src/relevance.rs`, which explains the numbers.
"use strict";

/** @typedef {{field: string, text: string, weight: number, words: string}} Field */

/** @param {string} text @returns {string[]} */
function wordsOf(text) {
  const relative = text.replaceAll("$::", "");
  const [first, ...quoted] = relative.split("::'");
  const unquoted = first + quoted.map((piece) => piece.replace(/^[^']*'?/, "")).join("");
  return unquoted
    .split(/\p{White_Space}+/u)
    .filter((word) => !(relative.includes("::") && ["import", "private", "protected", "public"].includes(word)))
    .map((word) => word.replace(/^pkg:sysand\//i, "").split("::")[0].replace(/^['"“”`~,;]+|['"“”`~,;]+$/g, ""))
    .filter((word) => word !== "")
    .slice(0, 16);
}

/** @param {string} word @param {Field} field @returns {number} */
function distance(word, field) {
  const text = field.text.toLowerCase();
  if (text === word) return 0;
  if (!text.includes(word)) return Infinity;
  if (field.words.includes(` ${word} `)) return 2;
  if (/^[a-z0-9]{0,2}$/.test(word)) return Infinity;
  return field.words.includes(` ${word}`) ? 3 : 8;
}

/** @param {string[]} typed @param {Field[]} fields */
function relevance(typed, fields) {
  const words = typed.map((word) => word.toLowerCase());
  const names = fields.filter((it) => words.length > 0 && ["name", "export", "iri"].includes(it.field));
  const exact = names.find((it) => it.text === typed.join(" "));
  const exactness = names.some((it) => it.text.toLowerCase() === words.join(" ")) ? 1 : 2;
  let sum = 0;
  /** @type {Field[]} */
  const matched = [];
  for (const word of words) {
    const scores = fields.map((field) => field.weight + distance(word, field));
    const best = scores.reduce((a, b) => Math.min(a, b), Infinity);
    sum += best;
    matched.push(fields[scores.indexOf(best)]);
  }
  return exact ? { exactness: 0, sum, matched: [exact] } : { exactness, sum, matched };
}

/** @param {string} tag @param {Record<string, string>} attributes @param {string} text */
function element(tag, attributes, text) {
  const created = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) created.setAttribute(name, value);
  created.textContent = text;
  return created;
}

/** @param {Field[]} matched */
function describe(matched) {
  const [line, seen] = [element("div", { class: "matches" }, ""), new Set()];
  for (const { field, text } of matched) {
    const shown = ["export", "topic"].includes(field) ? text : "";
    if (seen.has(`${field} ${shown}`)) continue;
    line.append(seen.size === 0 ? "Matches the " : ", the ", field === "iri" ? "identifier" : field);
    if (shown !== "") line.append(" ", element("code", {}, shown));
    seen.add(`${field} ${shown}`);
  }
  return line;
}

/** @param {string} text @param {number} page @param {number} pages */
function pager(text, page, pages) {
  const link = (/** @type {number} */ number) => `?${new URLSearchParams({ q: text, page: String(number) })}`;
  const nav = element("nav", { class: "pager", "aria-label": "Pages" }, "");
  if (page > 1) nav.append(element("a", { href: link(page - 1), rel: "prev" }, "Previous"));
  nav.append(element("span", {}, `Page ${page} of ${pages}`));
  if (page < pages) nav.append(element("a", { href: link(page + 1), rel: "next" }, "Next"));
  return nav;
}

{
  const find = (/** @type {string} */ selector) => /** @type {HTMLElement} */ (document.querySelector(selector));
  const parameters = new URLSearchParams(location.search);
  const text = parameters.get("q") ?? "";
  const [typed, list] = [wordsOf(text), find("#results")];
  const found = Array.from(list.children)
    .map((card) => ({ card, ...relevance(typed, JSON.parse(card.getAttribute("data-fields") ?? "[]")) }))
    .filter(({ sum }) => sum < Infinity)
    .sort((a, b) => a.exactness - b.exactness || a.sum - b.sum);
  const perPage = Number(list.dataset.perPage);
  const pages = Math.max(1, Math.ceil(found.length / perPage));
  const page = Math.min(Math.max(parseInt(parameters.get("page") ?? "") || 1, 1), pages);

  list.replaceChildren();
  for (const { card, matched } of found.slice((page - 1) * perPage, page * perPage)) {
    if (matched.length > 0) card.append(describe(matched));
    list.append(card);
  }
  if (pages > 1) list.after(pager(text, page, pages));
  find("#query").setAttribute("value", text);
  find("#total").textContent = `${found.length} ${found.length === 1 ? "project" : "projects"}`;
  if (text.trim() !== "") {
    find("h1").textContent = `Results for “${text}”`;
    document.title = `Results for “${text}” · Model index`;
    find("#advice").hidden = found.length > 0;
  }
  for (const notice of Array.from(document.querySelectorAll("[data-exports]"))) {
    notice.toggleAttribute("hidden", !notice.getAttribute("data-exports")?.split(" ").includes(typed.join(" ")));
  }
}

// Opens pages in headless Chromium, and prints what a visitor gets from each, as JSON. It is built
// on the npm packages puppeteer-core and axe-core, which .ci/peers installs.
//
// `node visit.mjs FILE` reads a list of visits from FILE. A visit has these keys:
//
//   url          The page to open. Without it, the visit continues on the previous page.
//   width        The width of the window in pixels. The default is 1280.
//   dark         Whether the visitor prefers a dark colour scheme.
//   search       Text to enter into the search field, followed by the Enter key.
//   follow       The text of a link to reach with the Tab key, and to open with the Enter key.
//   audit        Whether to check the page's accessibility.
//   screenshot   The path of a PNG file to write.

import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";

const require = createRequire(new URL("../../../target/peers/browser/", import.meta.url));
const [puppeteer, axe] = [require("puppeteer-core"), require("axe-core")];
const MAX_TAB_PRESSES = 100;

/** Describes the current page. This function runs in the browser. */
function describePage() {
  const texts = (selector) => Array.from(document.querySelectorAll(selector), (it) => it.innerText);
  return {
    url: location.href,
    title: document.title,
    text: document.body.innerText,
    html: document.documentElement.outerHTML,
    command: document.querySelector("#command")?.innerText ?? null,
    query: document.querySelector("#query")?.value ?? null,
    results: texts("#results > li"),
    target: document.querySelector(":target")?.innerText ?? null,
    has_styles: getComputedStyle(document.body).display === "flex",
    is_too_wide: document.documentElement.scrollWidth > document.documentElement.clientWidth,
    smallest_heading: Math.min(
      ...Array.from(document.querySelectorAll("article :is(h2, h3, h4, h5, h6)"), (it) => parseFloat(getComputedStyle(it).fontSize)),
    ),
  };
}

async function focusLink(page, text, presses = 0) {
  if (presses === MAX_TAB_PRESSES) throw new Error(`the Tab key does not reach "${text}" on ${page.url()}`);
  await page.keyboard.press("Tab");
  if ((await page.evaluate(() => document.activeElement.innerText)) !== text) await focusLink(page, text, presses + 1);
}

async function visit(page, { url, width = 1280, dark = false, search, follow, audit = false, screenshot }) {
  await page.setViewport({ width, height: 900 });
  await page.emulateMediaFeatures([{ name: "prefers-color-scheme", value: dark ? "dark" : "light" }]);
  const pressEnter = () => Promise.all([page.waitForNavigation(), page.keyboard.press("Enter")]);
  if (url !== undefined) await page.goto(url);
  if (search !== undefined) {
    await page.$eval("#query", (field) => field.select());
    await page.type("#query", search);
    await pressEnter();
  }
  if (follow !== undefined) {
    await focusLink(page, follow);
    await pressEnter();
  }
  const description = await page.evaluate(describePage);
  if (audit) {
    await page.evaluate(axe.source);
    const { violations } = await page.evaluate(() => globalThis.axe.run({ preload: false, rules: { "target-size": { enabled: true } } }));
    description.violations = violations.map(({ id, nodes }) => `${id}: ${nodes[0].html} ${nodes[0].failureSummary}`);
  }
  if (screenshot !== undefined) await page.screenshot({ path: screenshot });
  return description;
}

const browser = await puppeteer.launch({
  executablePath: execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
  pipe: true,
  args: [
    "--disable-gpu",
    "--disable-quic",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    // Chromium's own sandbox refuses to run as root.
    ...(process.getuid() === 0 ? ["--no-sandbox"] : []),
  ],
});
try {
  const [page, errors, descriptions] = [await browser.newPage(), [], []];
  page.on("pageerror", (error) => errors.push(String(error)));
  page.on("console", (message) => {
    if (message.text().includes("Content Security Policy")) errors.push(message.text());
  });
  for (const wanted of JSON.parse(readFileSync(process.argv[2], "utf8"))) {
    descriptions.push({ ...(await visit(page, wanted)), errors: errors.splice(0) });
  }
  console.log(JSON.stringify(descriptions));
} finally {
  await browser.close();
}

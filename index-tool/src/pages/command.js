// @ts-check
// Adds a copy button to the command on a page, and fills in the index's URL if the page lacks it.
"use strict";

/** Returns the URL of the directory `root`, in a form that no shell changes. @param {string} root */
function indexUrl(root) {
  const { protocol, host, pathname } = new URL(root, location.href);
  const escape = (/** @type {string} */ it) => `%${it.charCodeAt(0).toString(16).toUpperCase()}`;
  const url = `${protocol}//${host}${pathname.replace(/[^\w./:%+@-]/g, escape)}`;
  return host.includes("[") ? `"${url}"` : url;
}

{
  const [command, button, placeholder] = ["#command", "#copy", "[data-root]"].map((it) => document.querySelector(it));
  placeholder?.replaceWith(indexUrl(placeholder.getAttribute("data-root") ?? ""));
  if (command && button) {
    button.removeAttribute("hidden");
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
}

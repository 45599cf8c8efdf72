// Sorting tables, and keeping the contents and the folded parts of the page in step.
"use strict";
(() => {
  const MISSING = ["", "n/a"];
  const words = new Intl.Collator("en", { numeric: true });

  function sortBy(heading) {
    const body = heading.closest("table").tBodies[0];
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    const compare = heading.classList.contains("n") ? (a, b) => a - b : words.compare;
    const rows = Array.from(body.rows, (row) => [row.cells[heading.cellIndex].textContent, row]);
    const known = rows.filter(([text]) => !MISSING.includes(text));
    const missing = rows.filter(([text]) => MISSING.includes(text));
    known.sort(([a], [b]) => sign * compare(a, b));
    body.append(...[...known, ...missing].map(([, row]) => row));
    for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  }

  function reveal(address) {
    const target = document.getElementById(address.slice(1));
    for (let part = target; part; part = part.parentElement) {
      if (part.tagName === "DETAILS") part.open = true;
    }
    target?.scrollIntoView();
  }

  document.addEventListener("click", ({ target }) => {
    const heading = target.closest("th");
    const link = target.closest('a[href^="#"]');
    if (heading) sortBy(heading);
    if (link) reveal(link.getAttribute("href"));
  });
  // The contents list the sections of those chapters only that are open.
  for (const inner of document.querySelectorAll("nav [data-chapter]")) {
    const chapter = document.getElementById(inner.dataset.chapter);
    const follow = () => (inner.hidden = !chapter.open);
    chapter.addEventListener("toggle", follow);
    follow();
  }
  // A viewer measures its frame as it starts, so it starts when it is first opened.
  for (const frame of document.querySelectorAll("iframe[data-page]")) {
    const start = () => (frame.srcdoc = frame.dataset.page);
    frame.closest("details").addEventListener("toggle", start, { once: true });
  }
  if (location.hash) reveal(location.hash);
})();

"use strict";

// The page is whole without this script, which adds the filter and shows long lists in steps.
const STEP = 25;
const SITE_STEP = 10;
const words = document.getElementById("words");
const least = document.getElementById("least");

const fold = (text) => text.normalize("NFKC").toLowerCase();
const searchable = (element) =>
  fold([...element.querySelectorAll("a, bdi")].map((name) => name.textContent).join("\n"));

// An entry is a group that opens, or a row of a table that stands alone.
function entryOf(element) {
  const isRow = element.matches("tr");
  let text;
  return {
    element,
    get text() {
      const parts = () => (isRow ? [element] : [...element.querySelectorAll("summary, .original")]);
      return (text ??= parts().map(searchable).join("\n"));
    },
    rows: [...(isRow ? [] : element.querySelectorAll("tbody tr"))].map((row) => ({
      element: row,
      text: searchable(row),
      percent: Number(row.dataset.percent),
    })),
  };
}

const lists = [...document.querySelectorAll(".list")].map((section) => {
  const step = section.closest("article") ? SITE_STEP : STEP;
  return {
    status: section.querySelector("[role=status]"),
    more: section.querySelector("button"),
    step,
    limit: step,
    entries: [...section.querySelectorAll("details, .card tbody tr")].map(entryOf),
  };
});

function show(list, limit = list.limit) {
  const terms = fold(words.value).split(/\s+/).filter(Boolean);
  const floor = least.value === least.min ? 0 : Number(least.value);
  least.nextElementSibling.value = floor ? `${floor}%` : "any";
  let found = 0;
  for (const entry of list.entries) {
    const left = terms.filter((term) => !entry.text.includes(term));
    const fits = (row) => row.percent >= floor && left.every((term) => row.text.includes(term));
    const matches = ((!floor || !entry.rows.length) && !left.length) || entry.rows.some(fits);
    const hidden = !matches || ++found > limit;
    if (entry.element.hidden !== hidden) entry.element.hidden = hidden;
    if (hidden) continue;
    for (const row of entry.rows) row.element.hidden = !fits(row);
    // Open a group that only its rows match, and close it again afterwards.
    const byRows = left.length > 0 && entry.rows.filter(fits).length <= STEP;
    if (byRows !== Boolean(entry.openedByFilter)) entry.element.open = byRows;
    entry.openedByFilter = byRows;
  }
  const total = list.entries.length.toLocaleString("en");
  list.status.textContent =
    terms.length || floor ? `${found.toLocaleString("en")} of ${total} match` : total;
  list.more.hidden = found <= limit;
}

document.body.classList.add("ready");
if (lists.length) {
  const percents = lists.flatMap((list) =>
    list.entries.flatMap((entry) => entry.rows.map((row) => row.percent || 100)),
  );
  least.min = least.value = percents.reduce((a, b) => Math.min(a, b), 100) - 1;
  least.parentElement.hidden = !percents.length;
  const search = document.querySelector("search");
  search.hidden = false;
  search.addEventListener("input", () => {
    for (const list of lists) {
      list.limit = list.step;
      show(list);
    }
  });
  for (const list of lists) {
    list.more.addEventListener("click", () => {
      list.limit *= 2;
      show(list);
    });
    show(list);
  }
}

// Paper has no button, so it gets all of a site's evidence.
let opened = [];
addEventListener("beforeprint", () => {
  for (const list of lists) if (list.more.closest("article")) show(list, Infinity);
  opened = [...document.querySelectorAll("article details:not([open])")];
  for (const details of opened) details.open = true;
});
addEventListener("afterprint", () => {
  for (const details of opened) details.open = false;
  for (const list of lists) show(list);
});

"use strict";

// The page is whole without this script, which adds the filter and shows long lists in steps.
const STEP = 25;
const words = document.getElementById("words");
const least = document.getElementById("least");

const fold = (text) => text.normalize("NFKC").toLowerCase();
const searchable = (element) =>
  fold([...element.querySelectorAll("a, bdi")].map((name) => name.textContent).join("\n"));

const lists = [...document.querySelectorAll(".list")].map((section) => ({
  status: section.querySelector("[role=status]"),
  more: section.querySelector("button"),
  limit: STEP,
  entries: [...section.querySelectorAll("details")].map((element) => ({
    element,
    text: [...element.querySelectorAll("summary, .original")].map(searchable).join("\n"),
    rows: [...element.querySelectorAll("tbody tr")].map((row) => ({
      element: row,
      text: searchable(row),
      percent: Number(row.dataset.percent),
    })),
  })),
}));

function show(list) {
  const terms = fold(words.value).split(/\s+/).filter(Boolean);
  const floor = least.value === least.min ? 0 : Number(least.value);
  least.nextElementSibling.value = floor ? `${floor}%` : "any";
  let found = 0;
  for (const entry of list.entries) {
    const left = terms.filter((term) => !entry.text.includes(term));
    const fits = (row) => row.percent >= floor && left.every((term) => row.text.includes(term));
    const matches = (!floor && !left.length) || entry.rows.some(fits);
    entry.element.hidden = !matches || ++found > list.limit;
    if (entry.element.hidden) continue;
    for (const row of entry.rows) row.element.hidden = !fits(row);
    // Open a group that only its rows match, and close it again afterwards.
    const byRows = left.length > 0 && entry.rows.filter(fits).length <= STEP;
    if (byRows !== Boolean(entry.openedByFilter)) entry.element.open = byRows;
    entry.openedByFilter = byRows;
  }
  const total = list.entries.length.toLocaleString("en");
  list.status.textContent =
    terms.length || floor ? `${found.toLocaleString("en")} of ${total} match` : total;
  list.more.hidden = found <= list.limit;
}

document.body.classList.add("ready");
if (lists.length) {
  const percents = lists.flatMap((list) =>
    list.entries.flatMap((entry) => entry.rows.map((row) => row.percent || 100)),
  );
  least.min = least.value = percents.reduce((a, b) => Math.min(a, b), 100) - 1;
  const search = document.querySelector("search");
  search.hidden = false;
  search.addEventListener("input", () => {
    for (const list of lists) {
      list.limit = STEP;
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

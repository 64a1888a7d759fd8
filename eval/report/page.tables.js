// The tables of groups. The rates come right after the names, and the last row is the total.

const figureIn = (cell) => Number(cell.textContent.replace("inf", "Infinity"));

function makeSortable(table) {
  const headings = [...table.tHead.rows[0].cells];
  const body = table.tBodies[0];
  headings.forEach((heading, column) => {
    const byName = (one, other) =>
      one.cells[0].textContent.localeCompare(other.cells[0].textContent, "en", { numeric: true });
    const byFigure = (one, other) => figureIn(one.cells[column]) - figureIn(other.cells[column]);
    const compare = column ? byFigure : byName;
    heading.replaceChildren(element("button", "link", ...heading.childNodes));
    heading.onclick = () => {
      const isDescending = heading.ariaSort ? heading.ariaSort === "ascending" : column > 0;
      for (const other of headings) other.ariaSort = null;
      heading.ariaSort = isDescending ? "descending" : "ascending";
      const total = body.lastElementChild;
      const rows = [...body.rows].slice(0, -1);
      rows.sort((one, other) => (isDescending ? compare(other, one) : compare(one, other)));
      for (const row of rows) body.insertBefore(row, total);
      table.parentElement.scrollTop = 0;
      if (table.getBoundingClientRect().top < 0) table.parentElement.scrollIntoView();
    };
  });
}

function shadeRates(table) {
  const ratesOf = (row) => [...row.cells].slice(1, 1 + data.systems.length);
  const rates = [...table.tBodies[0].rows].flatMap(ratesOf);
  const cells = rates.filter((cell) => Number.isFinite(figureIn(cell)));
  const highest = cells.reduce((most, cell) => Math.max(most, figureIn(cell)), 0.01);
  for (const cell of cells) {
    cell.classList.add("shaded");
    cell.style.setProperty("--share", `${(95 * figureIn(cell)) / highest}%`);
  }
}

for (const table of document.querySelectorAll(".groups table")) {
  makeSortable(table);
  shadeRates(table);
}
for (const cell of document.querySelectorAll(".speakers tbody tr:not(:last-child) th")) {
  const button = element("button", "link", ...cell.childNodes);
  button.dataset.find = `speaker:${button.textContent}`;
  cell.replaceChildren(button);
}

"use strict";
// Users' words reach the page only as text nodes, and only the utterances in view are drawn.

const PAGE = 40;
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const wordsOf = (text) => (text ? text.split(" ") : []);

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// Alignments

for (const system of data.systems) system.errors = system.steps.map((steps) => steps.replace(/[C-]/g, "").length);

function stepsOf(system, place) {
  const said = wordsOf(data.references[place]), wrong = wordsOf(system.wrong[place]);
  let column = 0, next = 0;
  return system.steps[place].split("").map((kind) => {
    const word = kind === "I" ? "" : said[column++];
    return { kind, said: word, heard: kind === "C" ? word : "SI".includes(kind) ? wrong[next++] : "" };
  });
}

// The steps of all systems in columns: one for each reference word, and as many between as insertions need.
function columnsOf(place) {
  const queues = data.systems.map((system) => stepsOf(system, place).reverse());
  const columns = [];
  while (queues.some((queue) => queue.length)) {
    const inserting = queues.some((queue) => queue.at(-1)?.kind === "I");
    const steps = queues.map((queue) => (!inserting || queue.at(-1)?.kind === "I" ? queue.pop() : null));
    columns.push({ said: inserting ? "" : steps[0].said, steps });
  }
  return columns;
}

const ruler = document.createElement("canvas").getContext("2d");
const NAMES = ["reference", ...data.systems.map((system) => system.name)];
ruler.font = "12px system-ui, sans-serif";
const nameWidth = Math.min(150, Math.max(...NAMES.map((name) => ruler.measureText(name).width)) + 10);
ruler.font = `13px ${getComputedStyle(document.body).getPropertyValue("--mono")}`;
byId("list").style.setProperty("--names", `${nameWidth}px`);

function wrapped(columns, room) {
  const lines = [[]];
  let used = 0;
  for (const column of columns) {
    const texts = [column.said, ...column.steps.map((step) => step?.heard ?? "")];
    const width = Math.max(...texts.map((text) => ruler.measureText(text).width)) + 8.5;
    if (used && used + width > room) {
      lines.push([]);
      used = 0;
    }
    lines.at(-1).push(column);
    used += width;
  }
  return lines;
}

function lineTable(columns, query) {
  const cell = (text, kind, found) => element("td", `${kind} ${found ? "found" : ""}`.trim(), text);
  const rows = NAMES.map((name) => element("tr", "", element("th", "", element("span", "", name))));
  for (const { said, steps } of columns) {
    rows[0].append(cell(said, "", query.words.has(said.toLowerCase())));
    steps.forEach((step, system) => {
      const isError = step && "SDI".includes(step.kind);
      const found = isError && (query.words.has(step.heard.toLowerCase()) || query.text === errorName(step));
      rows[system + 1].append(cell(step?.kind === "D" ? said : (step?.heard ?? ""), isError ? step.kind : "", found));
    });
  }
  return element("table", "", ...rows);
}

function article(place, query, room) {
  const errors = focus().errors[place], gain = gainOf(place);
  const heading = element("h3", "", data.ids[place]);
  heading.append(element("span", "note", `${errors} error${errors === 1 ? "" : "s"} in ${lengthOf(place)}`));
  if (gain > 0) heading.append(element("span", "mended", `${gain} fewer than ${NAMES[1]}`));
  if (gain < 0) heading.append(element("span", "broken", `${-gain} more than ${NAMES[1]}`));
  const lines = wrapped(columnsOf(place), room).map((columns) => lineTable(columns, query));
  const node = element("article", "", heading, element("div", "lines", ...lines));
  const source = byId(`media-${place}`);
  if (source) {
    const button = element("button", "", source.dataset.parts);
    button.ariaExpanded = "false";
    button.onclick = () => {
      const open = node.querySelector(".media");
      open ? open.remove() : node.append(mediaOf(JSON.parse(source.textContent)));
      button.ariaExpanded = String(!open);
    };
    heading.append(button);
  }
  return node;
}

function mediaOf({ audio, lattice }) {
  const node = element("div", "media");
  if (audio) node.append(Object.assign(element("audio"), { src: audio, controls: true }));
  if (lattice) unpacked(lattice).then((pictures) => node.append(...pictureTabs(pictures)));
  return node;
}

function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

function pictureTabs(pictures) {
  const image = element("img");
  const tabs = pictures.map(([name, picture]) => {
    const tab = element("button", "", name);
    tab.onclick = () => {
      image.src = `data:image/svg+xml,${encodeURIComponent(picture)}`;
      image.alt = `The lattice, with the path of ${name}`;
      for (const other of tabs) other.ariaPressed = String(other === tab);
    };
    return tab;
  });
  tabs[0].click();
  const label = element("span", "note", "On top, the path of");
  return [element("div", "tabs", label, ...tabs), element("div", "picture", image)];
}

// Searching, filtering and sorting

const focus = () => data.systems[byId("focus").selectedIndex];
const lengthOf = (place) => focus().steps[place].replace(/[I-]/g, "").length;
const gainOf = (place) => data.systems[0].errors[place] - focus().errors[place];
const errorName = (step) => `${step.said || "*"}>${step.heard || "*"}`.toLowerCase();
const outputOf = (system, place) => `${system.steps[place]} ${system.wrong[place]}`;

const FILTERS = {
  all: () => true,
  wrong: (place) => focus().errors[place] > 0,
  differ: (place) => data.systems.some((system) => outputOf(system, place) !== outputOf(focus(), place)),
  mended: (place) => gainOf(place) > 0,
  broken: (place) => gainOf(place) < 0,
  media: (place) => byId(`media-${place}`),
};
const ORDERS = {
  given: (place) => -place,
  errors: (place) => focus().errors[place],
  rate: (place) => focus().errors[place] / Math.max(lengthOf(place), 0.5),
  length: lengthOf,
  gain: gainOf,
  loss: (place) => -gainOf(place),
};

// For each utterance: its id, its words and a system's, in lower case.
function textsOf(system) {
  return (system.texts ??= data.ids.map((id, place) => {
    const heard = stepsOf(system, place).map((step) => step.heard).filter(Boolean);
    return `${id}\n${data.references[place]}\n${heard.join(" ")}`.toLowerCase();
  }));
}

function finder(text) {
  if (!text) return () => true;
  const texts = textsOf(focus());
  const isTheError = (step) => "SDI".includes(step.kind) && errorName(step) === text;
  const hasError = (place) => stepsOf(focus(), place).some(isTheError);
  const isSpeaker = (place) => text === `speaker:${data.speakers[place].toLowerCase()}`;
  return (place) => texts[place].includes(text) || isSpeaker(place) || (text.includes(">") && hasError(place));
}

let matches = [], shown = 0, query;

function update() {
  const text = byId("search").value.trim().toLowerCase().replace(/\s+/g, " ");
  query = { text, words: new Set(wordsOf(text)) };
  const keys = data.ids.map((_, place) => ORDERS[byId("order").value](place));
  matches = [...data.ids.keys()].filter(FILTERS[byId("filter").value]).filter(finder(text));
  matches.sort((first, second) => keys[second] - keys[first]);
  byId("count").value = `${matches.length.toLocaleString("en")} of ${data.ids.length.toLocaleString("en")}`;
  byId("list").replaceChildren();
  shown = 0;
  showMore();
}

function showMore() {
  const room = byId("list").clientWidth - nameWidth - 6;
  byId("list").append(...matches.slice(shown, (shown += PAGE)).map((place) => article(place, query, room)));
  byId("more").hidden = shown >= matches.length;
}

function find(text) {
  byId("search").value = text;
  byId("filter").value = "all";
  update();
  byId("utterances").scrollIntoView();
}

function chooseSystem(index) {
  byId("focus").selectedIndex = byId("confusions-of").selectedIndex = index;
  document.querySelectorAll(".confusions").forEach((node, place) => (node.hidden = place !== index));
  update();
}

// Tables of groups, whose last row is the total

function makeSortable(table) {
  const headings = [...table.tHead.rows[0].cells], body = table.tBodies[0];
  headings.forEach((heading, column) => {
    heading.replaceChildren(element("button", "link", heading.textContent));
    heading.onclick = () => {
      const descending = heading.ariaSort ? heading.ariaSort === "ascending" : column > 0;
      for (const other of headings) other.ariaSort = null;
      heading.ariaSort = descending ? "descending" : "ascending";
      const text = (row) => row.cells[column].textContent;
      const byName = (a, b) => text(a).localeCompare(text(b), "en", { numeric: true });
      const compare = column ? (a, b) => figureIn(a.cells[column]) - figureIn(b.cells[column]) : byName;
      const rows = [...body.rows].slice(0, -1).sort((a, b) => (descending ? compare(b, a) : compare(a, b)));
      for (const row of rows) body.insertBefore(row, body.lastElementChild);
    };
  });
}

const figureIn = (cell) => Number(cell.textContent.replace("inf", "Infinity"));

function shadeRates(table) {
  const ratesOf = (row) => (data.systems.length > 1 ? [...row.cells].slice(3) : [row.cells[row.cells.length - 2]]);
  const cells = [...table.tBodies[0].rows].flatMap(ratesOf).filter((cell) => Number.isFinite(figureIn(cell)));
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
for (const cell of document.querySelectorAll(".speakers tr:not(:last-child) td:first-child")) {
  const button = element("button", "link", cell.textContent);
  button.dataset.find = `speaker:${cell.textContent}`;
  cell.replaceChildren(button);
}
for (const button of document.querySelectorAll("[data-find]")) button.onclick = () => find(button.dataset.find);
for (const id of ["search", "filter", "order"]) byId(id).oninput = update;
for (const id of ["focus", "confusions-of"]) byId(id).oninput = () => chooseSystem(byId(id).selectedIndex);
byId("more").onclick = showMore;

let pageWidth = innerWidth;
addEventListener("resize", () => {
  if (pageWidth !== innerWidth) update();
  pageWidth = innerWidth;
});
chooseSystem(Math.min(1, data.systems.length - 1));

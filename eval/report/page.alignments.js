// Drawing an utterance: the reference and each system in a row, cut into lines that fit the page.

const LABEL_FONT = "12px system-ui, sans-serif";
const WORD_FONT = `13px ${getComputedStyle(document.body).getPropertyValue("--mono")}`;
const CELL_PADDING = 8.5;
const WORD_GAP = 10;
const ruler = document.createElement("canvas").getContext("2d");

function widthOf(text, font) {
  if (ruler.lastFont !== font) ruler.font = ruler.lastFont = font;
  return ruler.measureText(text).width;
}

// The rows' labels, and the room for words. Names that do not fit get numbers, and a legend.
function layoutFor(listWidth) {
  const mostWidth = Math.min(170, 0.27 * listWidth);
  const widest = (labels) => Math.max(...labels.map((label) => widthOf(label, LABEL_FONT))) + 8;
  let labels = data.systems.map((system) => system.label);
  const isNumbered = labels.length > 1 && widest(labels) > mostWidth;
  if (isNumbered) labels = labels.map((label, index) => `${index + 1}. ${label}`);
  labels.unshift("reference");
  const labelWidth = Math.min(mostWidth, widest(labels));
  return { labels, isNumbered, labelWidth, room: listWidth - labelWidth - 6 };
}

// The steps of all systems in columns: one for each word of the reference, and as many between
// as insertions need. A step is marked where the search `found` its words.
function columnsOf(place, found) {
  const queues = data.systems.map((system) => {
    const steps = stepsOf(system, place);
    for (const hit of found.hits.get(system)?.get(place) ?? []) {
      if (found.marksOnlyWrong && !hit.isWrong) continue;
      for (const step of steps.slice(hit.first, hit.last + 1)) {
        step.saidIsFound ||= hit.side !== "heard";
        step.heardIsFound ||= hit.isWrong;
      }
    }
    return steps.reverse();
  });
  const insertsNext = (queue) => queue.at(-1)?.kind === "I";
  const columns = [];
  while (queues.some((queue) => queue.length)) {
    const isInsertion = queues.some(insertsNext);
    const steps = queues.map((queue) => (!isInsertion || insertsNext(queue) ? queue.pop() : null));
    const present = steps.filter(Boolean);
    const joins = isInsertion ? present.some((step) => step.heardJoins) : present[0].saidJoins;
    const startsWord = Boolean(data.joins) && !joins && columns.length > 0;
    columns.push({ said: present[0].said, steps, startsWord });
  }
  return columns;
}

function columnWidth(column) {
  const texts = [column.said, ...column.steps.map((step) => step?.heard ?? "")];
  const widest = Math.max(...texts.map((text) => widthOf(text, WORD_FONT)));
  return widest + CELL_PADDING + (column.startsWord ? WORD_GAP : 0);
}

// The columns in lines. The characters of a word stay together, if they fit on one line.
function wrapped(columns, room) {
  const widths = columns.map(columnWidth);
  const wordWidth = (first) => {
    let width = widths[first];
    for (let next = first + 1; next < columns.length && !columns[next].startsWord; next++) {
      width += widths[next];
    }
    return width <= room ? width : widths[first];
  };
  const lines = [[]];
  let used = 0;
  columns.forEach((column, index) => {
    const needed = column.startsWord ? wordWidth(index) : widths[index];
    if (used && used + needed > room) {
      lines.push([]);
      used = 0;
    }
    lines.at(-1).push(column);
    used += widths[index];
  });
  return lines;
}

function lineTable(columns, labels) {
  const rows = labels.map((label, index) => {
    const system = data.systems[index - 1];
    const heading = element("th", "", element("bdi", "", label));
    heading.scope = "row";
    heading.title = system?.name ?? "";
    return element("tr", system?.isBound ? "bound" : "", heading);
  });
  const cell = (text, kind, isFound) => {
    const node = element("td", kind, text);
    node.classList.toggle("found", Boolean(isFound));
    return node;
  };
  for (const [place, { said, steps, startsWord }] of columns.entries()) {
    if (startsWord && place > 0) for (const row of rows) row.append(element("td", "gap"));
    rows[0].append(cell(said, "", said && steps.some((step) => step?.saidIsFound)));
    steps.forEach((step, index) => {
      const text = step?.kind === "D" ? said : (step?.heard ?? "");
      const kind = step && isError(step) ? step.kind : "";
      rows[index + 1].append(cell(text, kind, step?.heardIsFound));
    });
  }
  return element("table", "", ...rows);
}

// Fill an article with its alignment. Whatever else it holds, such as a player, stays as it is.
function drawLines(article, layout) {
  const lines = wrapped(article.columns, layout.room);
  const tables = lines.map((columns) => lineTable(columns, layout.labels));
  article.querySelector(".lines").replaceChildren(...tables);
}

function articleOf(place, system, found, layout) {
  const heading = element("h3", "", element("bdi", "id", data.ids[place]));
  const errors = `${counted(system.errors[place], "error")} in ${lengthOf(system, place)}`;
  heading.append(element("span", "note", errors));
  const gain = gainOf(system, place);
  const rival = layout.isNumbered ? "the baseline" : baseline.label;
  if (gain > 0) heading.append(element("span", "mended", `${gain} fewer than ${rival}`));
  if (gain < 0) heading.append(element("span", "broken", `${-gain} more than ${rival}`));
  const lines = element("div", "lines");
  lines.dir = directionOf(place);
  const article = element("article", "", heading, lines);
  article.place = place;
  article.columns = columnsOf(place, found);
  drawLines(article, layout);
  addMediaButton(article, heading, system);
  return article;
}

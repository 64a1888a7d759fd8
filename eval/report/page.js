// The list of utterances and its controls. Only a page of the list is drawn at a time. The
// controls' values live in the address, so that back, reload and a copied link all keep them.

const PAGE_SIZE = 40;
const LINE_HEIGHT = 40;
const CONTROLS = ["search", "only-wrong", "scope", "filter", "order", "focus"];
const list = byId("list");
const countedSystem = () => data.systems[byId("focus").value];

const FILTERS = {
  all: () => true,
  wrong: (system, place) => system.errors[place] > 0,
  differ: (_, place) =>
    realSystems.some((system) => outputOf(system, place) !== outputOf(baseline, place)),
  mended: (system, place) => gainOf(system, place) > 0,
  broken: (system, place) => gainOf(system, place) < 0,
  media: (_, place) => mediaSource(place),
};
// The utterance with the highest key comes first.
const ORDERS = {
  given: (_, place) => -place,
  errors: (system, place) => system.errors[place],
  rate: (system, place) => system.errors[place] / Math.max(lengthOf(system, place), 0.5),
  length: lengthOf,
  gain: gainOf,
  loss: (system, place) => -gainOf(system, place),
};

// Drawing the list

const view = { found: null, matches: [], layout: null, width: 0, address: null };

function measure() {
  view.width = list.clientWidth;
  view.layout = layoutFor(view.width);
  list.style.setProperty("--labels", `${view.layout.labelWidth}px`);
  if (byId("legend")) byId("legend").hidden = !view.layout.isNumbered;
}

function redraw() {
  const system = countedSystem();
  const scope = byId("scope").value;
  view.found = search(byId("search").value, scope === "any" ? realSystems : [data.systems[scope]]);
  view.found.marksOnlyWrong = byId("only-wrong").checked;
  const found = byId("only-wrong").checked ? view.found.wrongPlaces : view.found.places;
  const filter = FILTERS[byId("filter").value];
  const keys = places.map((place) => ORDERS[byId("order").value](system, place));
  view.matches = places.filter((place) => found.has(place) && filter(system, place));
  view.matches.sort((one, other) => keys[other] - keys[one]);
  view.address = addressOfControls();

  byId("count").value = `${figure(view.matches.length)} of ${figure(places.length)}`;
  byId("summary").replaceChildren(...summaryOf(view.found));
  byId("confusions-of").value = byId("focus").value;
  document.querySelectorAll(".confusions").forEach((node, index) => {
    node.hidden = data.systems[index] !== system;
  });
  list.replaceChildren();
  showMore(PAGE_SIZE);
}

function summaryOf(found) {
  const nodes = [];
  if (found.hasWords) {
    const extent = `Found in ${counted(found.places.size, "utterance")}`;
    nodes.push(element("p", "", `${extent}, and wrong in ${figure(found.wrongPlaces.size)}.`));
    const items = [...found.hits].map(([system, byPlace]) =>
      element("li", "", element("bdi", "name", system.label), `: ${describeHits(byPlace)}`),
    );
    nodes.push(element("ul", "", ...items));
  }
  if (!view.matches.length) {
    const isUnknown = !found.places.size && !/[*>:]/.test(found.text);
    const advice = isUnknown ? ` For a part of a word, try *${found.text}*.` : "";
    nodes.push(element("p", "", `No utterance matches.${advice}`));
  }
  return nodes;
}

function showMore(count) {
  const next = view.matches.slice(list.childElementCount, list.childElementCount + count);
  list.append(...next.map((place) => articleOf(place, countedSystem(), view.found, view.layout)));
  byId("more").hidden = list.childElementCount >= view.matches.length;
}

// The utterance at the top of the window, and how far down it is; or null above the list.
function readingPosition() {
  const covered = Math.max(0, document.querySelector(".controls").getBoundingClientRect().bottom);
  if (list.getBoundingClientRect().top > covered) return null;
  const isInView = (node) => node.getBoundingClientRect().bottom > covered + LINE_HEIGHT;
  const article = [...list.children].find(isInView);
  return article ? { article, top: article.getBoundingClientRect().top } : null;
}

// A change of width cuts the lines anew. Players go on playing, and the reader keeps the place.
let lastPosition = null;

function reflow() {
  if (list.clientWidth === view.width) return;
  measure();
  for (const article of list.children) drawLines(article, view.layout);
  if (lastPosition?.article.isConnected) {
    scrollBy(0, lastPosition.article.getBoundingClientRect().top - lastPosition.top);
  }
}

// Moving about

function moveFocus(node) {
  node.tabIndex = -1;
  node.focus({ preventScroll: true });
}

function goTo(section) {
  section.scrollIntoView();
  moveFocus(section.querySelector("h2"));
}

// A new order starts at its top, so a reader who is further down is brought back to there.
function backToListTop() {
  const controls = document.querySelector(".controls");
  const covered = document.querySelector("nav").offsetHeight + controls.offsetHeight;
  const top = byId("results-top").getBoundingClientRect().top;
  if (top < covered) scrollBy(0, top - covered);
}

// The address and the history

const valueOf = (control) => String(control.type === "checkbox" ? control.checked : control.value);

function defaultOf(control) {
  if (control.type === "checkbox") return "false";
  if (!control.options) return "";
  return ([...control.options].find((each) => each.defaultSelected) ?? control.options[0]).value;
}

function setControl(control, value) {
  if (control.type === "checkbox") control.checked = value === "true";
  else control.value = value;
  if (control.selectedIndex < 0) control.value = defaultOf(control);
}

function addressOfControls() {
  const changed = CONTROLS.map(byId).filter((control) => valueOf(control) !== defaultOf(control));
  return String(new URLSearchParams(changed.map((control) => [control.id, valueOf(control)])));
}

// The address is "#section?control=value&...". The history also keeps how far the reader had come.
function rememberProgress() {
  const open = [...list.children].filter((article) => article.querySelector(".media"));
  const shown = list.childElementCount;
  history.replaceState({ scroll: scrollY, shown, open: open.map((each) => each.place) }, "");
}

function record(section, isNewEntry) {
  const address = `#${section}${view.address ? "?" : ""}${view.address}`;
  if (isNewEntry && address !== location.hash) history.pushState(null, "", address);
  else history.replaceState(null, "", address);
  rememberProgress();
}

let isTyping = false;

function restore() {
  isTyping = false;
  const [section, query = ""] = location.hash.slice(1).split("?");
  const values = new URLSearchParams(query);
  for (const control of CONTROLS.map(byId)) {
    setControl(control, values.get(control.id) ?? defaultOf(control));
  }
  if (addressOfControls() !== view.address) redraw();
  const progress = history.state;
  if (progress) {
    showMore(Math.max(0, progress.shown - list.childElementCount));
    for (const article of list.children) {
      if (progress.open.includes(article.place)) openMedia(article);
    }
    scrollTo(0, progress.scroll);
  } else if (document.querySelector(`section#${CSS.escape(section || "none")}`)) {
    goTo(byId(section));
  }
}

function openMedia(article) {
  article?.querySelector("button[aria-expanded='false']")?.click();
}

// Set the controls as a link asks, with the others at their defaults, and go to the list.
function showUtterances(values) {
  rememberProgress();
  isTyping = false;
  for (const control of CONTROLS.filter((id) => id !== "focus").map(byId)) {
    setControl(control, values[control.id] ?? defaultOf(control));
  }
  redraw();
  goTo(byId("utterances"));
  record("utterances", true);
}

// Events

for (const control of CONTROLS.map(byId)) {
  control.oninput = () => {
    // All the letters of one search make one entry in the history.
    const isNewEntry = !(isTyping && control.id === "search");
    if (isNewEntry) rememberProgress();
    isTyping = control.id === "search";
    redraw();
    backToListTop();
    record("utterances", isNewEntry);
  };
}
byId("search").onchange = () => (isTyping = false);
byId("confusions-of").oninput = () => {
  byId("focus").value = byId("confusions-of").value;
  redraw();
  record("confusions", false);
};
for (const button of document.querySelectorAll("[data-find]")) {
  const isConfusion = button.closest(".confusions") && data.systems.length > 1;
  button.onclick = () => {
    const scope = isConfusion ? byId("focus").value : "any";
    showUtterances({ search: button.dataset.find, scope });
  };
}
for (const link of document.querySelectorAll("nav a")) {
  link.onclick = (event) => {
    event.preventDefault();
    rememberProgress();
    goTo(document.querySelector(link.hash));
    record(link.hash.slice(1), true);
  };
}
byId("worst")?.addEventListener("click", () => {
  showUtterances({ order: "errors" });
  const worst = list.firstElementChild;
  openMedia(worst);
  worst.scrollIntoView();
  moveFocus(worst.querySelector("h3"));
});
byId("more").onclick = () => {
  const shown = list.childElementCount;
  showMore(PAGE_SIZE);
  moveFocus(list.children[shown].querySelector("h3"));
};

let rememberLater = 0;
for (const event of ["scroll", "click"]) {
  addEventListener(event, () => {
    if (list.clientWidth === view.width) lastPosition = readingPosition();
    clearTimeout(rememberLater);
    rememberLater = setTimeout(rememberProgress, 150);
  });
}
addEventListener("beforeunload", rememberProgress);
addEventListener("popstate", restore);
addEventListener("resize", reflow);

// The bars that stick to the top must not hide what a link or the Tab key scrolls to.
new ResizeObserver(() => {
  const controls = document.querySelector(".controls");
  const isSticky = getComputedStyle(controls).position === "sticky";
  const { style } = document.documentElement;
  style.setProperty("--nav", `${document.querySelector("nav").offsetHeight}px`);
  style.setProperty("--controls", `${isSticky ? controls.offsetHeight : 0}px`);
}).observe(document.body);

history.scrollRestoration = "manual";
measure();
restore();

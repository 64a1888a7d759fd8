// The alignments that `utterances.py` packed. An utterance is known by its place in `data.ids`.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const places = [...data.ids.keys()];
const baseline = data.systems[data.baseline];
const realSystems = data.systems.filter((system) => !system.isBound);

for (const system of data.systems) {
  system.errors = system.steps.map((steps) => steps.replace(/[Cc-]/g, "").length);
}

const wordsOf = (text) => (text ? text.split(" ") : []);
const isError = (step) => "SDI".includes(step.kind);
const figure = (number) => number.toLocaleString("en");
const counted = (number, noun) => `${figure(number)} ${noun}${number === 1 ? "" : "s"}`;

// Users' words reach the page only as text nodes.
function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// A system's steps. Each has its `kind`, the word that was `said` and the one that was `heard`,
// and for characters whether either goes on with the word before it.
function stepsOf(system, place) {
  const reference = wordsOf(data.references[place]);
  const wrong = wordsOf(system.wrong[place]);
  const joins = data.joins?.[place] ?? "";
  let column = 0;
  let nextWrong = 0;
  return system.steps[place].split("").map((letter) => {
    const kind = letter.toUpperCase();
    const step = { kind, said: "", heard: "", saidJoins: false, heardJoins: letter !== kind };
    if (kind !== "I") {
      step.saidJoins = joins[column] === "1";
      step.said = reference[column++];
    }
    if (kind === "C") step.heard = step.said;
    if (kind === "S" || kind === "I") step.heard = wrong[nextWrong++];
    return step;
  });
}

const lengthOf = (system, place) => system.steps[place].replace(/[Ii-]/g, "").length;
const gainOf = (system, place) => baseline.errors[place] - system.errors[place];
const outputOf = (system, place) => `${system.steps[place].toUpperCase()} ${system.wrong[place]}`;

const RIGHT_TO_LEFT = /[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc]/g;

function directionOf(place) {
  const text = data.references[place] || data.systems.map((each) => each.wrong[place]).join("");
  const letters = text.match(/[\p{L}\p{M}]/gu)?.length ?? 0;
  return 2 * (text.match(RIGHT_TO_LEFT)?.length ?? 0) > letters ? "rtl" : "ltr";
}

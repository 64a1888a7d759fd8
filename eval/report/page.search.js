// Search. Each side of an alignment becomes one string of folded words, in which a regular
// expression finds the query. The places of its matches lead back to the steps that they cover.

// In a script without spaces, any character may start a word.
const UNSPACED = new RegExp(`[${data.unspaced}]`, "u");
const PUNCTUATION_AT_EDGES = /^\p{P}+(?=[^\p{P}])|(?<=[^\p{P}])\p{P}+$/gu;
const foldedWords = new Map();

// As `loose_key` in core/word_forms.py: STRASSE is straße, and the form of an accent is no matter.
function fold(text) {
  if (!foldedWords.has(text)) {
    const small = text.normalize("NFKC").toLowerCase().toUpperCase().toLowerCase();
    const plain = small.replaceAll("ς", "σ").replaceAll("i\u0307", "i").replaceAll("\u2019", "'");
    foldedWords.set(text, plain.normalize("NFC"));
  }
  return foldedWords.get(text);
}

const errorName = (step) => `${fold(step.said) || "*"}>${fold(step.heard) || "*"}`;

// One side's text, and for each of its characters the step that it is from.
function sideOf(steps, side) {
  let text = "";
  const owners = [];
  steps.forEach((step, index) => {
    if (!step[side] || step.kind === "-") return;
    if (text && !step[`${side}Joins`]) text += " ";
    while (owners.length < text.length) owners.push(-1);
    text += fold(step[side]);
    while (owners.length < text.length) owners.push(index);
  });
  return { text, owners };
}

// Whole words, whatever punctuation clings to them. A star stands for any part of a word.
function patternOf(query) {
  const words = wordsOf(query).map((word) => {
    const isPlain = /[*<>[\]]/.test(word);
    return isPlain ? word : word.replace(PUNCTUATION_AT_EDGES, "");
  });
  const characters = [...words.join(" ")];
  const isLoose = (character) => UNSPACED.test(character ?? "");
  const pieces = characters.map((character, index) => {
    const next = characters[index + 1];
    if (character === "*" && characters.length > 1) return "[^ ]*";
    if (character === " ") {
      return isLoose(characters[index - 1]) || isLoose(next) ? " ?" : "\\p{P}* (?:\\p{P}+ ?)?";
    }
    const literal = character.replace(/[\\^$.*+?()[\]{}|/]/, "\\$&");
    const mayPart = next && next !== " " && (isLoose(character) || isLoose(next));
    return mayPart ? `${literal} ?` : literal;
  });
  const edge = `[ ${data.unspaced}]`;
  const before = isLoose(characters[0]) ? "" : `(?<=(?:^|${edge})\\p{P}*)`;
  const after = isLoose(characters.at(-1)) ? "" : `(?=\\p{P}*(?:$|${edge}))`;
  return new RegExp(before + pieces.join("") + after, "gu");
}

// The runs of steps that match on one side, each as its first and last step.
function matchesIn(steps, side, pattern) {
  const { text, owners } = sideOf(steps, side);
  const spans = [...text.matchAll(pattern)].map((match) =>
    owners.slice(match.index, match.index + match[0].length).filter((owner) => owner >= 0),
  );
  return spans.filter((span) => span.length).map((span) => [span[0], span.at(-1)]);
}

// A match in characters is wrong too if the other side's word goes on beyond it.
function widened(steps, [first, last]) {
  const isExtra = (step) => step && (step.kind === "I" || step.kind === "D");
  const joins = (step) => step && (step.saidJoins || step.heardJoins);
  const isSpaced = (step) => !UNSPACED.test(step.said + step.heard);
  while (isExtra(steps[first - 1]) && joins(steps[first]) && isSpaced(steps[first])) first--;
  while (isExtra(steps[last + 1]) && joins(steps[last + 1]) && isSpaced(steps[last])) last++;
  return [first, last];
}

// Each place in an utterance at which a system has to do with the query. A hit has the `side` that
// matched, the `first` and `last` step, and whether any of those steps `isWrong`.
function hitsOf(query, system, place) {
  const steps = stepsOf(system, place);
  const hits = [];
  for (const side of ["said", "heard"]) {
    for (const span of matchesIn(steps, side, query.pattern)) {
      const [first, last] = widened(steps, span);
      const covered = steps.slice(first, last + 1);
      hits.push({ side, first, last, covered, isWrong: covered.some(isError) });
    }
  }
  if (query.text.includes(">")) {
    steps.forEach((step, index) => {
      if (!isError(step) || errorName(step) !== query.text) return;
      hits.push({ side: "error", first: index, last: index, covered: [step], isWrong: true });
    });
  }
  return hits;
}

// Both sides of each utterance as text. They are kept, so that most need no closer look.
function textsOf(system) {
  system.texts ??= places.map((place) => {
    const steps = stepsOf(system, place);
    return `${sideOf(steps, "said").text} \n ${sideOf(steps, "heard").text}`;
  });
  return system.texts;
}

function candidates(query, system) {
  if (query.text.includes(">")) return places;
  const texts = textsOf(system);
  return places.filter((place) => texts[place].search(query.pattern) >= 0);
}

// The utterances that a query finds in some systems. For words, `hits` has by system and place
// where they are. An id is found by any part that has a digit or a sign, or that is no word.
function search(typed, systems) {
  const text = fold(typed).trim().replace(/\s+/g, " ");
  const found = { text, hits: new Map(), places: new Set(), wrongPlaces: new Set() };
  const addAll = (isWanted) => {
    for (const place of places.filter(isWanted)) {
      found.places.add(place);
      if (systems.some((system) => system.errors[place])) found.wrongPlaces.add(place);
    }
  };
  const [, prefix, name] = text.match(/^(speaker|id): ?(.+)/) ?? [];
  if (!text) addAll(() => true);
  else if (prefix === "speaker") addAll((place) => fold(data.speakers[place]) === name);
  else if (prefix === "id") addAll((place) => fold(data.ids[place]).includes(name));
  else {
    const query = { text, pattern: patternOf(text) };
    for (const system of systems) {
      const byPlace = new Map();
      found.hits.set(system, byPlace);
      for (const place of candidates(query, system)) {
        const hits = hitsOf(query, system, place);
        if (!hits.length) continue;
        byPlace.set(place, hits);
        found.places.add(place);
        if (hits.some((hit) => hit.isWrong)) found.wrongPlaces.add(place);
      }
    }
    found.hasWords = found.places.size > 0;
    const takesParts = !found.hasWords || /\d[-_]|[-_]\d/.test(text);
    addAll((place) => {
      const id = fold(data.ids[place]);
      return takesParts ? id.includes(text) : id === text;
    });
  }
  return found;
}

// The marks keep a word that runs from right to left from taking its neighbours with it.
const quoted = (text) => `“\u2068${text}\u2069”`;

// The commonest things that stand across from some hits, such as: (dropped ×3, as “heart” ×2).
function commonest(hits, side, preposition, nothing) {
  const counts = new Map();
  for (const hit of hits) {
    const { text } = sideOf(hit.covered, side);
    const fate = text ? `${preposition} ${quoted(text)}` : nothing;
    counts.set(fate, (counts.get(fate) ?? 0) + 1);
  }
  const ranked = [...counts].sort((one, other) => other[1] - one[1]);
  const shown = ranked.slice(0, 4).map(([fate, count]) => `${fate}\u00a0×${figure(count)}`);
  return `(${shown.join(", ")}${ranked.length > 4 ? ", …" : ""})`;
}

// What happened to the words of a search in one system, in a sentence.
function describeHits(byPlace) {
  const hits = [...byPlace.values()].flat();
  const errors = hits.filter((hit) => hit.side === "error");
  if (errors.length) return `${counted(errors.length, "time")}.`;
  if (!hits.length) return "never.";
  const said = hits.filter((hit) => hit.side === "said");
  const missed = said.filter((hit) => hit.isWrong);
  const falseAlarms = hits.filter((hit) => hit.side === "heard" && hit.isWrong);
  let sentence = `wrong ${figure(missed.length)} of ${counted(said.length, "time")}`;
  if (missed.length) sentence += ` ${commonest(missed, "heard", "as", "dropped")}`;
  if (!said.length) sentence = "not in the reference";
  if (falseAlarms.length) {
    sentence += `; written in error ${counted(falseAlarms.length, "time")}`;
    sentence += ` ${commonest(falseAlarms, "said", "for", "inserted")}`;
  }
  return `${sentence}.`;
}

// An utterance's player and lattice pictures, which are unpacked only when they are opened.

const mediaSource = (place) => byId(`media-${place}`);

function addMediaButton(article, heading, system) {
  const source = mediaSource(article.place);
  if (!source) {
    if (byId("media-note")) heading.append(element("span", "note absent", "no audio or lattice"));
    return;
  }
  const button = element("button", "open", source.dataset.parts);
  button.ariaLabel = `${source.dataset.parts} of ${data.ids[article.place]}`;
  button.ariaExpanded = "false";
  button.onclick = () => {
    const open = article.querySelector(".media");
    if (open) open.remove();
    else article.append(mediaOf(JSON.parse(source.textContent), article.place, system));
    button.ariaExpanded = String(!open);
  };
  heading.append(button);
}

function mediaOf({ audio, cut, lattice }, place, system) {
  const node = element("div", "media");
  if (audio) node.append(Object.assign(element("audio"), { src: audio, controls: true }));
  if (cut) node.append(element("p", "note", `Only the first ${cut} seconds are here.`));
  if (lattice) {
    unpacked(lattice).then((pictures) => node.append(...pictureTabs(pictures, place, system)));
  }
  return node;
}

function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

// A button for each picture. The first to show is that of the system whose errors are counted.
function pictureTabs(pictures, place, system) {
  const image = element("img");
  const caption = element("p", "note caption");
  const tabs = pictures.map(([name, svg, text]) => {
    const label = data.systems.find((each) => each.name === name)?.label ?? name;
    const tab = element("button", "", label);
    tab.title = name;
    tab.onclick = () => {
      image.src = `data:image/svg+xml,${encodeURIComponent(svg)}`;
      image.alt = `The lattice, with the path of ${name} on top`;
      caption.textContent = text;
      for (const other of tabs) other.ariaPressed = String(other === tab);
    };
    return tab;
  });
  (tabs.find((tab) => tab.title === system.name) ?? tabs[0]).click();
  const frame = element("div", "picture", image);
  Object.assign(frame, { dir: directionOf(place), tabIndex: 0, role: "region" });
  frame.ariaLabel = "The lattice";
  return [element("div", "tabs", ...tabs), caption, frame];
}

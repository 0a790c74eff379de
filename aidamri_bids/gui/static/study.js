// The study: its folders, its conversion, its animals, and what will be done with each file.

import { advice } from "./advice.js";
import { showAnimals } from "./animals.js";
import { allSaved } from "./autosave.js";
import { unlessConverting } from "./job.js";
import { foldersOf, openStudy } from "./open.js";
import { advised, ask, attempt, button, card, checkbox, counted, div, field, folded, hint, link, make, notice } from "./parts.js";
import { planCard } from "./plan.js";
import { callStudy, news, state, studyPath } from "./server.js";

const MOST_FILES_SHOWN = 300;

function studyName({ raw, bids_dir }) {
  const parts = (raw ?? bids_dir).split("/");
  return parts.at(-1) === "bids" ? parts.at(-2) : parts.at(-1);
}

function changeFolders() {
  const now = foldersOf(state.study), [bids, output] = [now.bids_dir, now.output_dir].map(value => make("input", { type: "text", value, required: true }));
  let copy = true;
  const fields = [state.study.raw ? field("Converted scans (BIDS)", bids) : "", field("Results", output),
    checkbox("Copy what I have typed and drawn, unless there are results already", copy, on => { copy = on; }),
    hint("Scans, results and your decisions on them are not moved. A folder that does not exist yet will be made.")];
  ask("Where to save", fields, "Use these folders", async () => {
    await allSaved();
    await openStudy({ ...now, bids_dir: bids.value, output_dir: output.value, copy_work: copy });
  });
}

function heading() {
  const { raw, bids_dir, output_dir, read_only } = state.study;
  const folders = [["Scanner's files", raw], [raw ? "Converted scans" : "Scans", bids_dir], ["Results", output_dir]].filter(([, path]) => path);
  return div("heading", div("row spread", make("h1", {}, studyName(state.study)), div("row", button("Change where to save", changeFolders), link("Open another study", "#open", "button"))),
    make("dl", {}, ...folders.flatMap(([name, path]) => [make("dt", {}, name), make("dd", {}, path)])),
    read_only.length ? notice("failed", `${read_only.join(" and ")} cannot be written to, so nothing can be saved or run there. Press “Change where to save”.`) : "");
}

async function showFiles(place) {
  place.append(hint("Looking at the files…"));
  const { files, warnings } = await callStudy("inputs"), unused = files.filter(file => !file.used), rows = make("tbody");
  const filter = make("input", { type: "search", placeholder: "Find a file", ariaLabel: "Find a file", oninput: list }), more = hint();

  function list() {
    const found = [...unused, ...files.filter(file => file.used)].filter(file => file.path.toLowerCase().includes(filter.value.toLowerCase()));
    rows.replaceChildren(...found.slice(0, MOST_FILES_SHOWN).map(({ path, used, text }) => make("tr", { title: path },
      make("td", {}, make("span", { className: `badge ${used ? "fine" : "check"}` }, used ? "used" : "left out")), make("td", {}, path.split("/").at(-1).startsWith("sub-") ? path.split("/").at(-1) : path), make("td", {}, ...advice(text)))));
    more.textContent = found.length > MOST_FILES_SHOWN ? `The first ${MOST_FILES_SHOWN} of ${found.length} are shown. Type part of a name to find others.` : "";
  }
  list();
  const doubts = warnings.map(text => advised("check", text));
  place.replaceChildren(div("row spread", hint(`${counted(files.length - unused.length, "file")} will be used, and ${unused.length || "none"} left out.`), filter),
    div("listing", make("table", {}, rows)), more, doubts.length > 2 ? folded(counted(doubts.length, "warning"), ...doubts) : div("", ...doubts));
}

function sheetsCard() {
  const { sheets } = state.study, version = state.job?.id ?? "";
  const pictures = sheets.map(name => {
    const src = `${studyPath(`sheets/${name}`)}?${version}`;
    return make("a", { href: src, target: "_blank" }, make("img", { loading: "lazy", src, alt: "" }), name.replace(/\.png$/, "").replace("_", " "));
  });
  return sheets.length ? card("Contact sheets", hint("Do the yellow labels fit the anatomy? If not, change “How it lay” in the plan and convert again; NIfTI files are turned later, under Correct › Orientation. Click a sheet to see all of it."), div("sheets", ...pictures)) : "";
}

export async function studyPage(root, _, signal) {
  const converted = div("stack");
  let shown = new AbortController();

  function showConverted() {
    shown.abort();
    shown = new AbortController();
    const { animals, raw } = state.study, [animalsPlace, filesPlace] = [div(""), div("")];
    if (!animals.length) return converted.replaceChildren(raw ? "" : notice("check", "This folder holds no animals. A BIDS dataset has a folder such as sub-01 for each."));
    converted.replaceChildren(sheetsCard(), div("columns even",
      card(counted(animals.length, "animal"), hint("Type each animal's group, or click a cell and paste from a spreadsheet. Rows with the animal's name may be in any order. Click a heading to rename or remove its column."), unlessConverting(shown.signal, animalsPlace)),
      card("What will be done with each file", filesPlace)), div("row end", link("Next: run the analysis", "#run", "button primary")));
    attempt(filesPlace, () => showFiles(filesPlace));
    return attempt(animalsPlace, () => showAnimals(animalsPlace, shown.signal));
  }

  signal.addEventListener("abort", () => shown.abort());
  news.addEventListener("ended", () => { if (state.job.kind === "convert") showConverted(); }, { signal });
  root.append(heading(), state.study.raw ? await planCard(signal) : "", converted);
  await showConverted();
}

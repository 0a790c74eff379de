// Choosing a study's folder, or the demo.

import { jobPanel, onlyWhenIdle } from "./job.js";
import { actionButton, attempt, button, card, checkbox, div, field, hint, make } from "./parts.js";
import { call, news, refresh, state } from "./server.js";

const MOST_RECENT = 5;
const joined = (folder, name) => `${folder.replace(/\/$/, "")}/${name}`;

export async function openStudy(folders) {
  await call("open", folders);
  await refresh();
  location.hash = "#study";
}

// The arguments with which a study opens as it is now.
export const foldersOf = ({ raw, bids_dir, output_dir }) => ({ folder: raw ?? bids_dir, bids_dir, output_dir });

function folderCard(signal, choice) {
  const path = make("input", { type: "text", ariaLabel: "Folder", spellcheck: false }), list = div("folders"), problem = div("");
  // Windows and macOS put quotes round a copied path.
  const typed = () => path.value.trim().replace(/^(["'])(.*)\1$/, "$2");
  let parent = "/";

  const browse = folder => attempt(problem, async () => {
    const before = path.value, found = await call("list_folder", { folder });
    if (path.value === before) path.value = found.path;
    parent = found.parent;
    const entries = found.entries.map(({ name, archive, path: full }) =>
      button(name, () => { if (archive) path.value = full; else browse(full); }, archive ? "archive" : "folder"));
    list.replaceChildren(...entries, found.more ? hint(`${found.more} more are not listed. Type the path.`) : entries.length ? "" : hint("There is no folder inside this one."));
    list.scrollTop = 0;
  });

  const open = actionButton("Open this folder", problem, () => openStudy({ folder: typed(), ...choice }), "primary");
  path.onkeydown = event => { if (event.key === "Enter") browse(typed()); };
  browse(state.here);
  return card("Open a study",
    hint("Go to the folder with your scans: Bruker ParaVision, DICOM, NIfTI files, an AIDAmri project, BIDS, or earlier results. Your scans are never changed."),
    div("row", button("↑ Up", () => browse(parent)), button("Home", () => browse(state.home)), path), list, problem,
    div("row spread", checkbox("Hide names and groups, to review blinded", false, on => { choice.blind = on; }), onlyWhenIdle(signal, open)));
}

function demoCard(signal) {
  const folder = make("input", { type: "text", value: joined(state.here, "aidamri-demo"), spellcheck: false }), problem = div("");
  const start = actionButton("Try the demo", problem, () => call("demo", { folder: folder.value }).then(refresh));
  news.addEventListener("ended", () => { if (state.job.kind === "demo" && state.job.state === "done") location.hash = "#study"; }, { signal });
  return card("No scans at hand?", hint("Six simulated mice, three of them with a stroke, take you through every step."),
    field("Put them in", folder), problem, onlyWhenIdle(signal, start), jobPanel(["demo"], signal, { quiet: true }));
}

async function recentCard(choice) {
  const problem = div(""), recent = (await call("recent_studies")).slice(0, MOST_RECENT);
  const entries = recent.map(folder => actionButton(folder, problem, () => openStudy({ folder, ...choice }), "folder"));
  return recent.length ? card("Recent studies", div("recent", ...entries), problem) : "";
}

export async function openPage(root, _, signal) {
  const choice = { blind: false }, recent = await recentCard(choice);
  root.append(make("h1", {}, "From the scanner's folder to findings"),
    make("p", { className: "lead" }, "Regional volumes, lesions, diffusion and connectivity from mouse and rat brain MRI. Everything stays on this computer."),
    div("columns", folderCard(signal, choice), div("stack", recent, demoCard(signal))));
}

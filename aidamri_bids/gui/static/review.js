// Going through the scans, the doubtful first, to accept or exclude each.

import { buildViewer } from "../viewer/slices.js";
import { decisionNotices, Decisions } from "./decisions.js";
import { listenToKeys } from "./keys.js";
import { advice } from "./advice.js";
import { attempt, div, emptyPage, folded, hint, key, keyed, link, make, notice, privacy } from "./parts.js";
import { noScans, reloadWhenProcessed, ScanList, verdict, viewingKeys } from "./scans.js";
import { callStudy, studyPath } from "./server.js";

const KEYS = [["↑ ↓", "scan"], ["← →", "slice"], ["P", "plane"], ["O", "outlines"], ["+ −", "zoom"], [", .", "contrast"], ["Shift", "drag to move"]];

export async function reviewPage(root, [wanted], signal) {
  const [head, messages, problem, stage] = ["row spread title", "messages", "", "stage"].map(name => div(name));
  // `seen` is the scan's row as it was when its picture was fetched: a decision is about that.
  let viewer = null, seen = null, turns = 0;
  const list = new ScanList(signal, show, () => {
    if (seen && list.current) list.current.results === seen.results ? describe(list.current) : show(list.current);
  });

  const decisions = new Decisions(list, problem, () => seen);
  const correct = () => { location.hash = `#correct/${list.id}`; };

  function describe(scan) {
    const report = privacy.blind ? "" : Object.assign(link("Animal's report", studyPath(`results/sub-${scan.subject}.html`)), { target: "_blank" });
    head.replaceChildren(div("row", make("h1", {}, list.title(scan)), verdict(scan), hint(scan.group), report), div("row", keyed("Correct", "C", correct), ...decisions.buttons(scan)));
    messages.replaceChildren(
      ...decisionNotices(scan),
      scan.awaits_run && !privacy.blind ? notice("info", "These results were made before your correction.") : "",
      ...scan.flags.map(flag => notice(scan.status, ...advice(flag))),
      scan.flags.length || scan.decision ? "" : hint("The blue line should follow the edge of the brain, and the yellow lines its structures, in every slice."),
      privacy.blind ? hint("Lesions, ROIs and the warnings about them are hidden for every scan.") : "",
      scan.notes.length ? folded(`What was done or assumed (${scan.notes.length})`, ...scan.notes.map(note => hint(...advice(note)))) : "");
  }

  async function show(scan) {
    const turn = ++turns, node = div("");
    viewer = seen = null;
    history.replaceState(null, "", `#review/${scan.id}`);
    describe(scan);
    stage.ariaBusy = true;
    await attempt(problem, async () => {
      const block = await callStudy("slices", { scan: scan.id });
      if (turn !== turns) return;
      // Many outlines take a second row of boxes.
      const controls = block?.outlines.length > 4 ? 108 : 84, size = [Math.round((stage.clientWidth - 24) / 2), Math.max(stage.clientHeight - controls, 300)];
      if (block) viewer = await buildViewer(node, block, { size });
      else node.append(emptyPage("This scan has no results", "Mend the cause and run again, or exclude the scan. If its orientation or brain mask is at fault, choose Correct."));
    });
    if (turn !== turns) return;
    stage.replaceChildren(node);
    stage.ariaBusy = false;
    seen = scan;
  }

  await list.load();
  if (!list.scans.length) {
    reloadWhenProcessed(signal);
    return root.append(noScans());
  }
  root.append(list.node, div("work", head, messages, problem, stage, div("keys", ...KEYS.map(([keys, what]) => make("span", {}, ...keys.split(" ").map(key), what)))));
  listenToKeys({ ...viewingKeys(list, () => viewer), a: event => viewer && decisions.accept(event), x: event => decisions.exclude(event), u: event => decisions.undo(event), c: correct, o: () => viewer?.toggleLines() }, signal);
  await list.start(wanted, scan => !scan.decision);
}

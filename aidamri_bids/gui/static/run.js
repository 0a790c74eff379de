// Processing the animals: a few plain choices, and the run's progress.

import { plainAdvice } from "./advice.js";
import { jobPanel, onlyWhenIdle } from "./job.js";
import { OptionForm } from "./options.js";
import { actionButton, card, checkbox, counted, div, emptyPage, field, hint, link, select } from "./parts.js";
import { news, startJob, state } from "./server.js";

const PLAIN = ["species", "segment_lesion", "participant_label", "nprocs"];

function animalsField(form) {
  const { animals } = state.study, chosen = new Set(form.values.participant_label);
  const pick = (label, on) => { chosen[on ? "add" : "delete"](label); keep(); };
  const boxes = div("ticks", ...animals.map(label => checkbox(label, chosen.has(label), on => pick(label, on))));
  const menu = select([["all", `All ${animals.length}`], ["some", "Only those that I tick"]], chosen.size ? "some" : "all", () => keep());

  function keep() {
    boxes.hidden = menu.value === "all";
    form.set("participant_label", boxes.hidden ? [] : animals.filter(label => chosen.has(label)));
  }
  boxes.hidden = !chosen.size;
  // An animal that was renamed or removed has no box, so it must not be in the command.
  if ([...chosen].some(label => !animals.includes(label))) keep();
  return { node: div("", field("Animals", menu), boxes), noneTicked: () => !boxes.hidden && !chosen.size };
}

function idlePanel(signal) {
  const panel = div("");

  function update() {
    const { animals, processed } = state.study;
    panel.hidden = ["run", "update"].includes(state.job?.kind);
    if (panel.dataset.shown === String(processed.length)) return;
    panel.dataset.shown = processed.length;
    panel.replaceChildren(processed.length
      ? emptyPage(`${processed.length} of ${counted(animals.length, "animal")} with results`, "Starting again does only what is new or has changed, so it also resumes a run that was stopped.", link("Review the scans", "#review", "button"))
      : emptyPage("Ready to start", "The atlas is fitted to each animal's scans, and every region is measured. You will see each animal's progress here."));
  }
  news.addEventListener("state", update, { signal });
  update();
  return panel;
}

export async function runPage(root, _, signal) {
  if (!state.study.animals.length) return root.append(emptyPage("There are no scans to process yet", "Convert the scanner's files first.", link("Go to the study", "#study", "button primary")));
  const form = await OptionForm.load("participant"), { values, problem } = form, animals = animalsField(form), changes = hint();
  const run = () => {
    if (animals.noneTicked()) throw new Error("Tick at least one animal.");
    return startJob("run", values);
  };
  const showChanges = () => { changes.textContent = form.changed.length ? plainAdvice(`Changed since the last run: ${form.changed.join(", ")}.`) : ""; };
  form.addEventListener("checked", showChanges);
  for (const name of ["changed", "ended"]) news.addEventListener(name, () => form.check().catch(() => {}), { signal });
  form.followOtherTabs(signal);
  showChanges();
  root.append(div("columns sidebar",
    card("What to run",
      field("Species", select([["", "Mouse"], ["rat", "Rat"]], values.species === "rat" ? "rat" : "", value => form.set("species", value))),
      animals.node,
      form.control("segment_lesion", "From T2 or low ADC, where there is no lesion mask yet. You check and mend them under Correct."),
      field("Processors", form.input("nprocs", "All")),
      form.advanced(({ name, section }) => section !== "group" && !PLAIN.includes(name)),
      div("launch", changes, problem, onlyWhenIdle(signal, actionButton("Start", problem, run, "primary wide")))),
    div("stack", div("card", idlePanel(signal), jobPanel(["run", "update"], signal, { runAgain: run })), form.commandBox)));
}

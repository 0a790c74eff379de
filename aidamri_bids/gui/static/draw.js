// @ts-check
// Drawing one mask of one scan, keeping it as a draft, and saving it as a correction.

import { format, unpack } from "../viewer/common.js";
import { buildViewer } from "../viewer/slices.js";
import { voxelAt } from "../viewer/view.js";
import { DraftKeeper, draftsSent, sendWaitingDrafts } from "./drafts.js";
import { Mask } from "./mask.js";
import { actionButton, ask, attempt, button, counted, div, hint, make, notice, toast, unnamed } from "./parts.js";
import { callStudy } from "./server.js";
import { toolbox } from "./toolbox.js";
import { chosen, Tools } from "./tools.js";
import { VersionMenu } from "./versions.js";

/** @import { Viewer } from "../viewer/slices.js" */
/** @import { Block } from "../viewer/view.js" */
/** @import { Version } from "./versions.js" */
/**
 * @typedef {Block & {offset: number, strides: number[], voxel_mm3: number}} DrawingBlock
 * @typedef {object} Stored What `read_mask` in drawing.py gives.
 * @property {number[]} runs
 * @property {keyof ORIGINS} origin
 * @property {string} version
 * @property {Version[]} drafts
 * @property {Version[]} versions
 * @property {string[]} problems
 *
 * @typedef {object} Page
 * @property {() => void} reopen Starts over from what is stored.
 * @property {() => Promise<void>} relist For when the scan's row has changed.
 */

const NEW_ROI_COLOUR = "#7fffd4";
const ORIGINS = {
  saved: "This is your saved drawing.",
  automatic: "This is the automatic proposal. Mend it if need be, then save it as checked.",
  results: "This is the mask that the results were made with.",
  empty: "Nothing is drawn yet.",
};
const KEPT = "It is kept with the study.";
const HOW_TO_PROPOSE = " For an outline to start from, run with “Propose lesion outlines”.";

export class DrawingEditor {
  /**
   * @param {string} scan Its id.
   * @param {string} name The mask's.
   * @param {DrawingBlock} block
   * @param {Page} page
   */
  constructor(scan, name, block, page) {
    this.scan = scan;
    this.name = name;
    this.block = block;
    this.page = page;
    this.mask = new Mask(block);
    this.keeper = new DraftKeeper(scan, name);
    this.colour = block.outlines.find(outline => outline.name === name)?.colour ?? NEW_ROI_COLOUR;
    this.visible = true;
    this.unsaved = false;
    /** @type {Stored} */
    this.stored = null;
    // That of the saved mask which the drawing started from.
    this.version = "";
    /** @type {Viewer} */
    this.viewer = null;
    /** @type {Tools} */
    this.tools = null;
    /** @type {{low: number, step: number, levels: Uint16Array}} */
    this.values = null;
    this.picture = div("");
    this.problem = div("");
    this.sizes = div("volume");
    this.reading = make("span", { className: "reading" });
    this.status = div("status");
    this.versions = new VersionMenu(this);
    this.saveButton = actionButton("Save", this.problem, () => this.save(), "primary wide");
    this.discardButton = button("Discard my changes", () => this.confirmDiscard(), "plain");
    this.withdrawButton = button("Withdraw this correction", () => this.confirmWithdrawal(), "plain");
  }

  /** @param {string} name */
  call(name, more = {}) { return callStudy(name, { scan: this.scan, name: this.name, ...more }); }

  /** @param {number} count Of voxels. */
  volume(count) { return `${(count * this.block.voxel_mm3).toFixed(2)} mm³`; }

  /** @param {number[]} size The large canvas's. */
  async start(size) {
    const { block, mask, keeper } = this;
    await sendWaitingDrafts();
    const stored = this.stored = await this.call("mask");
    // This tab's own, or else the newest that no save has overtaken.
    const own = this.stored.drafts.find(one => one.id === keeper.id);
    const draft = own ?? this.stored.drafts.find(one => one.version === stored.version);
    keeper.follow(own?.id ?? null, own ? keeper.found : draft?.id);
    [this.unsaved, this.version] = [Boolean(draft), (draft ?? stored).version];
    mask.load(mask.decode((draft ?? stored).runs));

    const outlines = block.outlines.filter(outline => outline.name !== this.name);
    this.viewer = await buildViewer(this.picture, { ...block, outlines, lookAt: mask.voxels }, {
      size, sideSize: [Math.round(size[0] / 3), Math.round(size[1] / 2) - 2],
      tool: (...event) => this.tools.onPointer(...event),
    });
    this.tools = new Tools(mask, this.viewer, () => this.changed());
    this.viewer.legend.node.append(this.reading);
    this.viewer.own.decorate = (pen, frame) => {
      this.tools.decorate(pen, frame);
      this.showFigures();
    };
    // They are twice the picture's size, so they come only when they are wanted.
    this.picture.addEventListener("pointermove", () => this.loadValues().catch(() => {}), { once: true });
    this.showStored();
    this.showStatus(KEPT);
  }

  async loadValues() {
    const values = await callStudy("values", { scan: this.scan });
    this.values = { ...values, levels: await unpack(values.levels) };
    this.showFigures();
  }

  paint() {
    const { viewer, mask, colour, versions, visible } = this;
    const opacity = chosen.opacity * (this.name === "brain" ? 0.5 : 1) / 100;
    const wash = [...[1, 3, 5].map(at => parseInt(colour.slice(at, at + 2), 16)), 255 * opacity];
    viewer.own.colourAt = visible ? voxel => mask.voxels[voxel] ? wash : null : null;
    viewer.own.lines = [
      ...visible ? [{ labels: mask.voxels, colour, width: 1.5 }] : [],
      ...versions.shown ? [{ labels: versions.shown, colour: "#fff", width: 1.2 }] : [],
    ];
    viewer.draw();
  }

  toggleMasks() {
    this.visible = !this.visible;
    this.viewer.legend.showLines(this.visible);
    this.paint();
  }

  showFigures() {
    const { mask, values, tools: { plane, place, pointer } } = this;
    const inSlice = mask.slice(plane, place.index).reduce((sum, inside) => sum + inside, 0);
    this.sizes.replaceChildren(make("b", {}, this.volume(mask.count)),
      hint(`${counted(mask.count, "voxel")} · ${this.volume(inSlice)} in this slice`));
    const voxel = pointer && values ? voxelAt(mask.shape, pointer) : -1;
    this.reading.textContent = voxel < 0 ? "" : `Value: ${format(values.low + values.step * values.levels[voxel], 4)}`;
  }

  showStored() {
    const { drafts, versions, problems } = this.stored, others = drafts.filter(one => one.id !== this.keeper.shown);
    const more = `This mask has ${counted(others.length, "other unsaved drawing")}. See the versions below.`;
    const notes = [...others.length ? [more] : [], ...problems];
    this.problem.replaceChildren(...notes.map(text => notice("check", unnamed(text))));
    this.versions.list([...others, ...versions]);
  }

  /** @param {string} kept What has become of an unsaved drawing. */
  showStatus(kept) {
    const { unsaved, stored: { origin } } = this, noLesion = origin === "empty" && this.name === "lesion";
    this.status.replaceChildren(unsaved
      ? make("p", { className: "hint unsaved" }, `Not saved yet. ${kept}`)
      : hint(ORIGINS[origin] + (noLesion ? HOW_TO_PROPOSE : "")));
    this.discardButton.hidden = !unsaved;
    this.withdrawButton.hidden = unsaved || origin !== "saved";
    this.saveButton.textContent = !unsaved && noLesion ? "Save as “no lesion”" : "Save";
  }

  async changed() {
    const { keeper } = this, runs = this.mask.runs(), wasUnsaved = this.unsaved;
    this.unsaved = String(runs) !== String(this.stored.runs);
    this.visible = true;
    this.paint();
    this.showStatus("");
    try {
      await keeper.keep(this.unsaved ? runs : null, this.version);
      if (!keeper.waiting) this.showStatus(KEPT);
      if (wasUnsaved !== this.unsaved) await this.page.relist();
    } catch (error) {
      const cause = unnamed(/** @type {Error} */ (error).message);
      if (keeper.waiting) this.status.replaceChildren(notice("failed", `Your last changes are not kept. ${cause}`));
    }
  }

  async save() {
    const { keeper, problem } = this, runs = this.mask.runs();
    await draftsSent();
    try {
      this.version = await this.call("save_mask", { runs, version: this.version, draft: keeper.shown });
    } catch (error) {
      const { status, message } = /** @type {Error & {status: number}} */ (error);
      if (status !== 409) throw error;
      const saveMine = actionButton("Save mine", problem, () => this.saveAnyway());
      return problem.replaceChildren(notice("check",
        make("p", {}, message, " If you save yours, the other stays among the versions."),
        div("buttons", saveMine, button("Load the other", () => this.confirmDiscard()))));
    }
    keeper.follow(keeper.found ?? keeper.id);
    this.stored = await this.call("mask");
    this.showStored();
    // Drawing may have gone on meanwhile.
    await this.changed();
    toast("Saved");
    return this.page.relist();
  }

  async saveAnyway() {
    this.version = (await this.call("mask")).version;
    return this.save();
  }

  /** @param {string} draft */
  async open(draft) {
    await draftsSent();
    this.keeper.follow(draft);
    this.page.reopen();
  }

  /** @type {(title: string, about: string, verb: string, action: () => Promise<unknown>) => void} */
  confirm(title, about, verb, action) {
    ask(title, [hint(about)], verb, async () => {
      await action();
      await this.page.relist();
      this.page.reopen();
    });
  }

  confirmDiscard() {
    const about = "What you have drawn since the last save will be lost.";
    this.confirm("Discard your changes?", about, "Discard", () => this.keeper.discard(this.version));
  }

  confirmWithdrawal() {
    const about = "The next run goes back to the input's mask, or the automatic one. Yours stays among the versions.";
    const withdraw = () => this.call("save_mask", { runs: null, version: this.version });
    this.confirm("Withdraw this correction?", about, "Withdraw", withdraw);
  }
}

/** @type {(scan: {id: string}, name: string, block: DrawingBlock, size: number[], page: Page) => Promise<object>} */
export async function drawingEditor(scan, name, block, size, page) {
  const editor = new DrawingEditor(scan.id, name, block, page);
  await editor.start(size);
  const { viewer, picture, problem, saveButton } = editor, tools = toolbox(editor.tools, () => editor.paint());
  const keys = {
    ...tools.keys,
    "o": () => editor.toggleMasks(),
    "Ctrl+s": () => saveButton.disabled || attempt(problem, () => editor.save(), saveButton),
  };
  const links = div("row spread", editor.discardButton, editor.withdrawButton);
  const finish = div("finish", problem, editor.versions.node, editor.status, saveButton, links);
  return { viewer, keys, picture, panel: [editor.sizes, tools.node, finish] };
}

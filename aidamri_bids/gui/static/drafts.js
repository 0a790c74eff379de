// @ts-check
// Keeping unsaved drawings with the study. The browser holds one only until the server has it.

import { callStudy, recall, remember, state } from "./server.js";

/** @typedef {{runs: number[] | null, version: string, replaces?: string, found?: string}} Request For `keep_draft`. */

const waitingPrefix = () => `draft/${state.study.key}/`;
// One request at a time, since each names the draft that the last one made.
let sending = Promise.resolve();

// Resolves once all that was drawn so far is with the server, or has failed to get there.
export const draftsSent = () => sending;

// Hands over what a closed tab, or an earlier release, left in the browser.
export async function sendWaitingDrafts() {
  await sending;
  for (const storage of /** @type {const} */ (["sessionStorage", "localStorage"])) {
    for (const key of storedKeys(storage).filter(one => one.startsWith(waitingPrefix()))) {
      const [scan, name] = key.slice(waitingPrefix().length).split("/");
      const { runs, version, replaces, found } = recall(key, storage) ?? {};
      // One that is refused stays, in case its scan comes back.
      await callStudy("keep_draft", { scan, name, runs, version, replaces, found })
        .then(() => remember(key, null, storage), () => {});
    }
  }
}

/** @param {"sessionStorage" | "localStorage"} storage */
function storedKeys(storage) {
  try { return Object.keys(window[storage]); } catch { return []; }
}

// This tab's draft of one mask.
export class DraftKeeper {
  /**
   * @param {string} scan
   * @param {string} name
   */
  constructor(scan, name) {
    this.mask = { scan, name };
    this.study = state.study.key;
    this.ownKey = `own-draft/${this.study}/${scan}/${name}`;
    this.waitingKey = `${waitingPrefix()}${scan}/${name}/${Math.random()}`;
    /** @type {Request} What the server does not have yet. */
    this.waiting = null;
    /** @type {{id?: string, found?: string}} */
    const { id = null, found = null } = recall(this.ownKey, "sessionStorage") ?? {};
    this.id = id;
    this.found = found;
  }

  /** The draft that holds this tab's drawing. */
  get shown() { return this.id ?? this.found; }

  /**
   * @param {string | null} id The draft to go on with.
   * @param {string | null} found Another tab's that it started from, which stays until a save or a discarding.
   */
  follow(id, found = null) {
    [this.id, this.found] = [id, found];
    remember(this.ownKey, { id, found }, "sessionStorage");
  }

  /** @param {string} version */
  async discard(version) {
    await this.keep(null, version);
    this.follow(this.found);
    await this.keep(null, version);
  }

  /**
   * Rejects if the drawing could not be kept.
   * @param {number[] | null} runs Null discards the draft.
   * @param {string} version That of the saved mask which the drawing started from.
   */
  keep(runs, version) {
    this.hold({ runs, version });
    const sent = sending.then(() => this.send());
    sending = sent.catch(() => {});
    return sent;
  }

  /** @param {Request | null} request */
  hold(request) {
    this.waiting = request;
    remember(this.waitingKey, request && { ...request, replaces: this.id, found: this.found });
  }

  async send() {
    const request = this.waiting;
    // Another study may have scans of the same names.
    if (!request || this.study !== state.study?.key) return;
    const { id: replaces, found } = this;
    this.follow(await callStudy("keep_draft", { ...this.mask, ...request, replaces, found }), found);
    this.hold(this.waiting === request ? null : this.waiting);
  }
}

// The question, its candidates in their colours, and the answers that suit it.
import { _, element, make, ngettext } from "./basics.js";

/** @typedef {import("./types.js").Review} Review */

// Far apart in hue and in lightness, and none like the bystanders' blue.
const OWN = "#00ff66", CANDIDATES = ["#ff55ff", "#ffbb00", "#00e5ff", "#ff6644", "#f4f4f4", "#b89cff"];

/** @param {Review} review @returns {import("./types.js").Role[]} the track in view first */
export function rolesOf({ own, candidates, choice }) {
  const offered = candidates.map(({ track }, k) => (
    { track, colour: CANDIDATES[k % CANDIDATES.length], chosen: k === choice, label: `[${k + 1}] ${track}` }));
  return own ? [{ track: own.track, colour: OWN, chosen: true, label: String(own.track) }, ...offered] : offered;
}

/**
 * The key for which a candidate's number stands. There is none where nothing is asked.
 * @param {Review} review
 */
export function keyOfNumbers({ doubt }) {
  return { end: "j", start: "j", swap: "w", couple: "f", new: "f", mark: doubt.key ? "f" : null, point: null, join: null }[doubt.kind];
}

/** @param {Review} review @returns {string[][]} keys and their words */
function answersTo({ doubt, candidates, own }) {
  const joins = [["j", _("Join")], ["x", _("None of them")], ["h", _("Place a point")]];
  const naming = [["f", _("It is the female")], ["m", _("It is the male")], ["x", _("No couple")]];
  const sampled = [["y", _("Right")], ["x", _("Wrong")]];
  const answers = {
    point: sampled,
    join: sampled,
    end: joins,
    start: joins,
    swap: doubt.couple === null ? [["y", _("Same animal")], ["w", _("Swap")], ["s", _("Split")], ...(doubt.key ? [] : [joins[0]])] : naming,
    couple: [["y", _("Right")], ...naming, ["b", _("Follow back")]],
    mark: doubt.key ? [["y", _("Name the partners")], naming[2]] : [],
    new: naming,
  }[doubt.kind];
  const possible = answers.filter(([key]) => (candidates.length || !"jwfm".includes(key)) && (doubt.key || !"xy".includes(key)));
  return [...possible, ...(own && doubt.couple === null ? [["d", _("Delete")]] : []), ["c", _("New couple here")], ["n", _("Next question")]];
}

/** @param {Review} review @param {(index: number) => void} choose */
export function showQuestion(review, choose) {
  const roles = rolesOf(review), actors = [...(review.own ? [review.own] : []), ...review.candidates];
  element("question").textContent = review.question;
  element("tally").textContent = [ngettext("{count} open", "{count} open", review.queue.length),
    ngettext("{count} decision", "{count} decisions", review.edits)].join(", ");
  element("cast").replaceChildren(...actors.map((actor, k) => {
    const index = review.own ? k - 1 : k, name = _("Track {track}", { track: actor.track });
    const cells = [review.candidates[index]?.tail ? `${name}, ${_("tail")}` : name, `${actor.first}–${actor.last}`, actor.likely];
    const row = make("button", { disabled: index < 0, onclick: () => choose(index), ariaPressed: String(index === review.choice) },
      make("kbd", {}, index < 0 ? "" : String(index + 1)), ...cells.map(cell => make("span", {}, cell)));
    row.style.color = roles[k].colour;
    return row;
  }));
  element("answers").replaceChildren(...answersTo(review).map(([key, words]) => {
    const button = make("button", {}, make("kbd", {}, key), words);
    button.dataset.key = key;
    return button;
  }));
}

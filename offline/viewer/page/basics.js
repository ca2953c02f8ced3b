// What every part uses: the server, the user's language, and elements. Users' text only ever becomes text.

/** @type {{only: string|null, words: Record<string, string|string[]>}} */
export const given = JSON.parse(element("given").textContent ?? "");
export const token = new URLSearchParams(location.search).get("token");

/** @param {string} message @param {Record<string, string|number>} values */
export function _(message, values = {}) {
  return String(given.words[message]).replace(/\{(\w+)\}/g, (_gap, name) => String(values[name]));
}

/** @param {string} singular @param {string} _plural @param {number} count */
export function ngettext(singular, _plural, count) {
  const isOne = new Intl.PluralRules(document.documentElement.lang).select(count) === "one";
  return given.words[singular][isOne ? 0 : 1].replace("{count}", String(count));
}

/** @param {string} id */
export function element(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {Partial<HTMLElementTagNameMap[Tag]>} properties @param {(Node|string)[]} children
 */
export function make(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** @param {string} text */
export function say(text, refused = false) {
  Object.assign(element("said"), { textContent: text, className: refused ? "refused" : "" });
}

/** @param {unknown} error */
export function complain(error) {
  say(error instanceof Error ? error.message : String(error), true);
}

/** @param {string} path @param {object} [body] which makes it a POST */
export async function ask(path, body) {
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(path, { method: body ? "POST" : "GET", headers, body: JSON.stringify(body) }).catch(() => {
    throw new Error(_("The viewer does not answer, so no answer can be saved now. Run swarmscope view again, and check your last one."));
  });
  if (response.ok) return response;
  throw new Error(await response.json().then(refusal => refusal.detail, () => response.statusText));
}

/** @param {string|null} verdict */
export function verdictText(verdict) {
  return { good: _("good"), doubtful: _("doubtful"), failed: _("failed") }[verdict ?? ""] ?? _("not judged");
}

/** @param {number} value @param {number} low @param {number} high */
export function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

/**
 * Answers that were asked for lately. A failure is forgotten, so that it is tried again.
 * @template Value
 */
export class Recent {
  /** @type {Map<string, Promise<Value>>} */
  #known = new Map();

  /** @param {number} room */
  constructor(room) {
    this.room = room;
  }

  /** @param {string} key @param {() => Promise<Value>} fetch */
  get(key, fetch) {
    let answer = this.#known.get(key);
    if (!answer) (answer = fetch()).catch(() => this.#known.delete(key));
    this.#known.delete(key);
    this.#known.set(key, answer);
    while (this.#known.size > this.room) this.#known.delete(this.#known.keys().next().value);
    return answer;
  }
}

// The phone page's script. The service puts it into phone.html, after the `words` of its language.
const token = new URLSearchParams(location.search).get("token");
const headers = { "Content-Type": "application/json", ...(token && { Authorization: "Bearer " + token }) };
const language = document.documentElement.lang;
const filled = (message, values) => message.replace(/\{(\w+)\}/g, (gap, name) => values[name]);
const _ = (msgid, values = {}) => filled(words[msgid], values);
const ngettext = (singular, plural, count) => filled(words[singular][new Intl.PluralRules(language).select(count) === "one" ? 0 : 1], { count });
const element = id => document.getElementById(id);
const show = (id, text) => { element(id).textContent = text; };
const onTap = (id, action) => element(id).addEventListener("click", action);
const clock = seconds => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;
const newId = () => crypto.getRandomValues(new Uint32Array(3)).join("-");
const storage = (() => { try { return localStorage ?? {}; } catch { return {}; } })();  // a browser may forbid it
const author = storage.author ??= `phone ${newId()}`;  // so that a reloaded page still knows its marks
const LOOKING_MS = 2500;  // after which an answer counts as missing
const STALE_MS = 1500;  // for which a status may pass for the present
const ASKING_MS = 5000;  // for which the question whether to stop stands
const ONE_TAP_MS = 1000;  // within which two taps on Undo are one
let latest = null, clockOffsetS = null, quickestS = Infinity, couples = null, wasEnding = false, staleTimer = null;

class Refusal extends Error {}

async function ask(path, method = "GET", body = undefined, patienceMs = LOOKING_MS) {
  const options = { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(patienceMs) };
  const response = await fetch(`${path}${path.includes("?") ? "&" : "?"}language=${language}`, options);
  if (!response.ok) throw new Refusal((await response.json().catch(() => ({}))).detail ?? response.statusText);
  return response;
}

function answer(text, offer = "") {
  show("answer", text);
  for (const id of ["note", "redo"]) element(id).hidden = id !== offer;
}

// Without an answer it is not known whether the order was carried out. The status will tell.
async function order(path, body, done, failed) {
  answer(_("Sending"));
  try {
    await ask(path, "POST", body, 8000);
    answer(done);
    navigator.vibrate?.(60);
  } catch (error) {
    answer(error instanceof Refusal ? `${failed}: ${error.message}` : _("Not confirmed. Watch the top line."));
  }
}

// Returns the response, or null if there is no picture now. An old one is then not left standing.
async function showPicture(id, camera, query) {
  const image = element(id);
  try {
    const response = await ask(`preview/${encodeURIComponent(camera)}?${new URLSearchParams(query)}`);
    const picture = await response.blob();
    URL.revokeObjectURL(image.src);
    image.src = URL.createObjectURL(picture);
    image.parentElement.style.opacity = "";
    return response;
  } catch {
    image.parentElement.style.opacity = 0.2;
    return null;
  }
}

function drawFromAbove(live) {
  const canvas = element("top"), pen = canvas.getContext("2d"), size = canvas.width;
  canvas.hidden = !live.calibrated;
  pen.clearRect(0, 0, size, size);
  if (!live.top_view_m) return;
  const [right, ahead, across] = live.top_view_m;
  const place = ([x, y]) => [size * (0.5 + (x - right) / across), size * (0.5 - (y - ahead) / across)];
  Object.assign(pen, { strokeStyle: "#a22", fillStyle: "#f66", lineWidth: 2, font: "24px system-ui" });
  for (const trail of live.trails_m.map(trail => trail.map(place))) {
    pen.beginPath();
    trail.forEach(point => pen.lineTo(...point));
    pen.stroke();
    pen.fillRect(trail.at(-1)[0] - 3, trail.at(-1)[1] - 3, 6, 6);
  }
  pen.fillText(`${_("From above")}, ${across} m`, 6, size - 8);
}

const allCameras = () => [...latest.cameras, ...latest.event_cameras];

function showStatus(status) {
  const live = status.live, isRecording = status.state === "recording";
  const left = status.ends_in_s === null ? "" : ", " + _("{time} left", { time: clock(status.ends_in_s) });
  const source = status.source === "cameras" ? "" : ` [${status.source.toUpperCase()}]`;
  show("state", (isRecording ? `REC ${clock(status.frame / status.fps)}${left}` : _("Idle")) + source);
  const count = live.analysed_share ? live.insects : "?";  // where nothing was analysed, none is not known
  show("swarm", [_("{count} insects", { count }) + (live.calibrated ? ` ${_("in 3D")}` : ""),
    live.range_m && _("{metres} m away", { metres: live.range_m.toFixed(1) }),
    live.height_m && _("{metres} m high", { metres: live.height_m.toFixed(1) })].filter(Boolean).join(" · "));
  drawFromAbove(live);
  const lost = status.cameras.flatMap(camera => Object.values(camera.lost)).reduce((a, b) => a + b, 0);
  const minutes = status.drives.map(drive => drive.minutes_left).filter(left => left !== null);
  show("facts", [isRecording && _("frame {frame}", status), _("{count} lost", { count: lost }),
    `sync ${{ locked: _("locked"), unlocked: _("unlocked"), unknown: _("unknown") }[status.phase_lock]}`,
    ngettext("{count} mark", "{count} marks", status.marks.length),
    minutes.length && _("disk {minutes} min", { minutes: Math.floor(Math.min(...minutes)) }),
    status.battery?.charge_pct != null && _("battery {percent}%", { percent: Math.round(status.battery.charge_pct) })]
    .filter(Boolean).join(" · "));
  const { takes, filmed_s, matings, other_marks } = status.totals;
  const totals = [ngettext("{count} take", "{count} takes", takes), _("{time} filmed", { time: clock(filmed_s) }),
    ngettext("{count} mating", "{count} matings", matings), ngettext("{count} other mark", "{count} other marks", other_marks)].join(", ");
  show("totals", [status.evening_is_answered && status.evening.species, totals].filter(Boolean).join(": "));
  if (!isRecording && element("answer").textContent === _("Recording. MARK when you see a couple.")) answer("");
  show("alerts", [live.couples_in_view && _("COUPLE in view"), ...status.alerts.map(alert => alert.message), live.advice?.message]
    .filter(Boolean).join("\n"));
  const isEnding = status.alerts.some(alert => alert.code === "ending");
  element("start").hidden = isRecording;
  element("stop").hidden = !isRecording;
  element("keep").hidden = !isEnding;
  element("evening").classList.toggle("due", !status.evening_is_answered);
  if ((couples !== null && status.couples_flagged > couples) || (isEnding && !wasEnding)) navigator.vibrate?.(400);
  [couples, wasEnding] = [status.couples_flagged, isEnding];
}

function showSilence() {
  document.body.classList.add("stale");
  show("state", _("No connection"));
  show("sharpness", "?");
  show("alerts", _("The service does not answer, so it is not known whether it records. Move closer. Your marks wait here."));
}

async function refresh() {
  try {
    const sentS = Date.now() / 1000;  // unlike performance.now, it goes on while the screen is off
    latest = await (await ask("status")).json();
    // The quickest recent round trip ties this phone's clock to the service's.
    const tookS = Date.now() / 1000 - sentS, offsetS = latest.monotonic_s - sentS - tookS / 2;
    quickestS = Math.min(quickestS * 1.1 + 0.001, tookS);
    if (tookS <= quickestS || clockOffsetS === null || Math.abs(offsetS - clockOffsetS) > tookS + 1) clockOffsetS = offsetS;
    clearTimeout(staleTimer);
    staleTimer = setTimeout(showSilence, STALE_MS);
    document.body.classList.remove("stale");
    showStatus(latest);
    deliver();
    if (!latest.time_is_sure) ask("time", "POST", { time: new Date().toISOString() }).catch(() => {});
  } catch {
    clockOffsetS = null;  // the machine may be starting again, with another clock
    showSilence();
  }
  setTimeout(refresh, 400);
}

async function refreshPictures() {
  if (latest) await (element("focusing").open ? showFocus() : showPicture("preview", allCameras()[0].name, { width: 420 }));
  setTimeout(refreshPictures, element("focusing").open ? 100 : 400);
}

// Focusing

let spot = { x: 0.5, y: 0.5 }, best = 0;

async function showFocus() {
  const camera = allCameras()[element("camera").selectedIndex], asked = spot;
  const width = Math.round(element("pixels").parentElement.clientWidth / element("zoom").value);
  const [close] = await Promise.all([
    showPicture("pixels", camera.name, { zoom: true, width, ...spot }),
    showPicture("whole", camera.name, { width: 200 }),
  ]);
  const sharpness = close && Number(close.headers.get("X-Sharpness"));
  if (asked === spot) best = Math.max(best, sharpness);
  show("sharpness", close ? sharpness.toFixed(1) : "?");
  show("best", close ? _("Best here: {best}", { best: best.toFixed(1) }) : _("No picture. Check the camera."));
  const share = Math.min(width / (camera.size_px?.[0] ?? width), 1);
  const percent = at => `${100 * Math.min(Math.max(at, share / 2), 1 - share / 2)}%`;
  const side = `${100 * share}%`;
  Object.assign(element("spot").style, { left: percent(spot.x), top: percent(spot.y), width: side, height: side });
}

function lookAt(x, y) {
  [spot, best] = [{ x, y }, 0];
}

onTap("focus", () => {
  if (!latest) return;
  if (!element("camera").length) element("camera").append(...allCameras().map(camera => new Option(camera.name)));
  element("focusing").showModal();
});
onTap("whole", event => {
  const share = (at, length) => Math.min(Math.max(at / length, 0), 1);
  lookAt(share(event.offsetX, event.target.clientWidth), share(event.offsetY, event.target.clientHeight));
});
for (const id of ["camera", "zoom"]) element(id).addEventListener("change", () => lookAt(spot.x, spot.y));

// Marks. Each action has an id and waits its turn here, also across a reload, until the service confirms it.

const outbox = JSON.parse(storage.outbox ?? "[]");
let isDelivering = false, subject = null, undoneMs = 0;
const placeOf = mark => mark.frame === null ? mark.time.slice(11, 19) : _("frame {frame}", mark);
const kindOf = mark => document.querySelector(`[data-kind="${CSS.escape(mark.kind)}"]`)?.textContent;
const SAYINGS = {
  mark: [mark => [_("Marked {place}", { place: placeOf(mark) }), kindOf(mark)].filter(Boolean).join(": "), _("NOT MARKED. Note the time")],
  undo: [mark => _("Your mark at {place} is removed.", { place: placeOf(mark) }), _("Nothing removed")],
  redo: [mark => _("Your mark at {place} is back.", { place: placeOf(mark) }), _("NOT SAVED")],
  note: [mark => _("The note is kept with your mark at {place}.", { place: placeOf(mark) }), _("NOT SAVED")],
};

function act(what, method, path, body) {
  outbox.push({ what, method, path, body, id: newId(), madeS: Date.now() / 1000 });
  storage.outbox = JSON.stringify(outbox);
  answer(_("Sending"));
  deliver();
}

async function deliver() {
  if (isDelivering || !outbox.length) return;
  const { what, method, path, body, id, madeS } = outbox[0], [done, failed] = SAYINGS[what];
  isDelivering = true;
  try {
    if (clockOffsetS === null) throw new Error("The time of the action is not known on the service's clock.");
    const timed = what === "mark" ? { ...body, monotonic_s: madeS + clockOffsetS } : body;
    subject = await (await ask(`${path}?${new URLSearchParams({ by: author, action: id })}`, method, timed)).json();
    if (outbox.length === 1) answer(done(subject), subject.removed ? "redo" : "note");
    navigator.vibrate?.(60);
  } catch (error) {
    if (!(error instanceof Refusal)) return answer(_("Not confirmed. It is sent again until the service answers."));
    answer(`${failed} (${new Date(1000 * madeS).toTimeString().slice(0, 8)}): ${error.message}`);
  } finally {
    isDelivering = false;
  }
  outbox.shift();
  storage.outbox = JSON.stringify(outbox);
  deliver();
}

const mark = kind => act("mark", "POST", "mark", { kind, by: author });
const change = (what, mark, body) => act(what, "PATCH", `evening/marks/${encodeURIComponent(mark.id)}`, body);
// On touching, not on letting go, and not for a second finger. A click with no pointer comes from a keyboard.
let fingers = new Set();
element("mark").addEventListener("pointerdown", event => {
  if (event.isPrimary) fingers = new Set();
  if (fingers.add(event.pointerId).size === 1) mark("mating");
});
for (const type of ["pointerup", "pointercancel"]) addEventListener(type, event => fingers.delete(event.pointerId));
onTap("mark", event => event.detail === 0 && !event.pointerType && mark("mating"));
onTap("other", () => element("choosing").showModal());
onTap("kinds", event => event.target.dataset.kind && mark(event.target.dataset.kind));
onTap("undo", () => {
  if (Date.now() - undoneMs > ONE_TAP_MS && !outbox.some(action => action.what === "undo")) act("undo", "DELETE", "my-mark");
  undoneMs = Date.now();
});
onTap("redo", () => change("redo", subject, { removed: false }));
let noted = null;
onTap("note", () => {
  noted = subject;
  element("words").value = noted.note;
  element("noting").showModal();
});
onTap("save-note", () => change("note", noted, { note: element("words").value.trim() }));

// Orders

let stoppingTake = null, stoppingTimer = null;
onTap("stop", () => {
  stoppingTake = latest.take;
  element("stopping").showModal();
  clearTimeout(stoppingTimer);
  stoppingTimer = setTimeout(() => element("stopping").close(), ASKING_MS);
});
onTap("stop-now", () => {
  element("stopping").close();
  const path = `stop?${new URLSearchParams({ take: stoppingTake })}`;
  order(path, undefined, _("Stopped. MARK or Start begins the next take."), _("NOT STOPPED"));
});
onTap("start", () => order("start", {}, _("Recording. MARK when you see a couple."), _("NOT STARTED")));
onTap("keep", () => order("extend", undefined, _("The take goes on."), _("NOT KEPT")));

const QUESTIONS = ["species", "marker", "observers"];
onTap("evening", () => {
  if (!latest) return;
  for (const id of QUESTIONS) element(id).value = element(id).defaultValue = [latest.evening[id]].flat().join(", ");
  element("questions").showModal();
});
onTap("save", () => {
  // What was not changed here is not sent, since another phone may have answered it meanwhile.
  const isNews = id => !latest.evening_is_answered || element(id).value !== element(id).defaultValue;
  const [species, marker, names] = QUESTIONS.map(id => isNews(id) ? element(id).value.trim() : "");
  const observers = names.split(",").map(name => name.trim()).filter(Boolean);
  element("questions").close();
  order("evening", { species, marker, observers }, _("Kept with this evening's takes."), _("NOT SAVED"));
});
onTap("help", () => element("guide").showModal());
for (const button of document.querySelectorAll("[data-closes]")) {
  button.addEventListener("click", () => button.closest("dialog").close());
}
refresh();
refreshPictures();

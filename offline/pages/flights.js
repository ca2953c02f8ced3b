// The tracks in 3D, on a plain canvas: a field laptop may have no WebGL.
const byId = (id) => document.getElementById(id);
const scene = JSON.parse(byId("scene").textContent);
const [canvas, slider] = [byId("flights"), byId("moment")];
const pen = canvas.getContext("2d");
const view = { turn: 0.5, tilt: 0.35, zoom: 1 };
const ROLE_COLOURS = { female: "#ff4d4d", "focal male": "#4da6ff", passing: "#777", other: "#777" };
const TRAIL_S = 0.8;
let playedFrom = null;

function projector() {
  const scale = (view.zoom * Math.min(canvas.width, canvas.height)) / 2.4 / scene.radius;
  const [c, s, up, back] = [Math.cos(view.turn), Math.sin(view.turn), Math.cos(view.tilt), Math.sin(view.tilt)];
  return (x, y, z) => [
    canvas.width / 2 + scale * (c * x + s * y),
    canvas.height / 2 - scale * (up * z + back * (c * y - s * x)),
  ];
}

function stroke(points, colour, width, opacity) {
  pen.beginPath();
  points.forEach((point) => pen.lineTo(...point));
  Object.assign(pen, { strokeStyle: colour, lineWidth: width * devicePixelRatio, globalAlpha: opacity });
  pen.stroke();
}

function drawFloor(project) {
  const [step, floor] = [scene.grid, -0.6 * scene.radius];
  const edge = step * Math.ceil(scene.radius / step);
  for (let at = -edge; at <= edge; at += step) {
    stroke([project(at, -edge, floor), project(at, edge, floor)], "#39444e", 1, 1);
    stroke([project(-edge, at, floor), project(edge, at, floor)], "#39444e", 1, 1);
  }
  stroke([project(0, 0, floor), project(0, 0, scene.radius)], "#39444e", 1, 1);
  Object.assign(pen, { fillStyle: "#b8c2cb", font: `${13 * devicePixelRatio}px system-ui` });
  [[edge, 0, floor], [0, edge, floor], [0, 0, scene.radius]].forEach((at, k) => pen.fillText(scene.axes[k], ...project(...at)));
  pen.fillText(`grid: ${step * scene.unit_m} m`, 10, canvas.height - 10);
}

function draw() {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const [project, frame, chosen] = [projector(), Number(slider.value), byId("track").value];
  drawFloor(project);
  for (const path of scene.paths) {
    const colour = ROLE_COLOURS[path.role] ?? `hsl(${40 + ((path.track * 47) % 130)} 60% 65%)`;
    const faded = chosen !== "" && chosen !== String(path.track);
    const between = (first, last) => path.points.slice(Math.max(first, 0), last).map((point) => project(...point));
    const prominent = path.role === "female" || (chosen !== "" && !faded);
    if (byId("whole").checked && !faded) stroke(between(0), colour, 1, prominent ? 0.9 : 0.2);
    const now = frame - path.first;
    if (now < 0 || now >= path.points.length) continue;
    stroke(between(now - Math.round(TRAIL_S * scene.fps), now + 1), colour, 2, faded ? 0.2 : 1);
    pen.beginPath();
    pen.arc(...project(...path.points[now]), 3 * devicePixelRatio, 0, 2 * Math.PI);
    pen.fillStyle = colour;
    pen.fill();
  }
  byId("clock").value = `frame ${frame}, ${(frame / scene.fps).toFixed(2)} s`;
}

function advance() {
  if (playedFrom === null) return;
  const played = Math.floor(((performance.now() - playedFrom.ms) / 1000) * scene.fps);
  slider.value = scene.first + ((playedFrom.frame - scene.first + played) % (scene.last - scene.first + 1));
  draw();
  requestAnimationFrame(advance);
}

function setPlaying(playing) {
  playedFrom = playing ? { ms: performance.now(), frame: Number(slider.value) } : null;
  byId("play").textContent = playing ? "Pause" : "Play";
  advance();
}

Object.assign(slider, { min: scene.first, max: scene.last, value: scene.opening });
for (const [track, role] of new Map(scene.paths.map((path) => [path.track, path.role]))) {
  byId("track").add(new Option(`${track} (${role})`, track));
}
byId("play").onclick = () => setPlaying(playedFrom === null);
slider.oninput = () => { setPlaying(false); draw(); };
byId("track").onchange = byId("whole").onchange = window.onresize = draw;
canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
canvas.onpointermove = (event) => {
  if (!event.buttons) return;
  view.turn -= event.movementX / 150;
  view.tilt = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, view.tilt + event.movementY / 150));
  draw();
};
canvas.onwheel = (event) => {
  event.preventDefault();
  view.zoom = Math.max(0.2, Math.min(20, view.zoom * Math.exp(-event.deltaY / 600)));
  draw();
};
draw();

// Draws each ".zoom" figure from the JSON inside it. Names reach the page only as text.
const LEFT = 64, RIGHT = 12, TITLE = 18, AXIS = 24, MISSING = 65535;

const unpacked = (text, Kind) =>
  new Kind(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
const rounded = (value, digits) => String(Number(value.toPrecision(digits)));

function firstAtOrAfter(times, time) {
  let low = 0, high = times.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] < time) low = middle + 1; else high = middle;
  }
  return low;
}

function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

// Steps that a clock makes, in seconds.
const CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];

// The times of ticks on a clock, and which letters of a date show their differences.
function clockTicks(low, high, count) {
  const rough = (high - low) / count, step = CLOCK_STEPS.find((each) => each >= rough);
  if (rough <= 0.5) return [ticks(low, high, count), 11, 23];
  if (!step) return [ticks(low / 86400, high / 86400, Math.min(count, (high - low) / 86400)).map((day) => day * 86400), 0, 10];
  const first = Math.ceil(low / step), length = Math.floor(high / step) - first + 1;
  return [Array.from({ length }, (_, k) => (first + k) * step), ...(step < 60 ? [11, 19] : [5, 16])];
}

function extremes(traces, first, last) {
  let low = Infinity, high = -Infinity;
  for (const { values } of traces) {
    for (let row = first; row <= last; row++) {
      if (values[row] < low) low = values[row];
      if (values[row] > high) high = values[row];
    }
  }
  const margin = (high - low || Math.abs(high) || 1) / 15;
  return low <= high ? [low - margin, high + margin] : [0, 1];
}

// Rows that share a pixel's column are drawn as their least and greatest value.
function drawTrace(pen, trace, first, last, xOf, yOf) {
  let column = NaN, low = 0, high = 0, before = NaN;
  const flush = () => { if (high > low) { pen.lineTo(column, low); pen.lineTo(column, high); } };
  pen.beginPath();
  for (let row = first; row <= last; row++) {
    const x = xOf(row), y = yOf(trace.values[row]);
    if (Number.isNaN(y)) {
      flush();
      low = high;
    } else if (x - column < 0.5 && !Number.isNaN(before)) {
      [low, high] = [Math.min(low, y), Math.max(high, y)];
    } else {
      flush();
      if (Number.isNaN(before)) pen.moveTo(x, y); else if (trace.held) pen.lineTo(x, before);
      pen.lineTo(x + 0.01, y);
      [column, low, high] = [x, y, y];
    }
    before = y;
  }
  flush();
  Object.assign(pen, { strokeStyle: trace.colour, lineWidth: trace.width });
  pen.stroke();
}

function zoomable(figure) {
  const data = JSON.parse(figure.querySelector("script").textContent);
  const canvas = figure.querySelector("canvas"), pen = canvas.getContext("2d");
  const times = unpacked(data.times, Float32Array), modes = unpacked(data.modes, Uint8Array);
  const end = times[times.length - 1], shortest = (4 * end) / times.length;
  const height = data.panels.reduce((sum, panel) => sum + panel.height + TITLE, AXIS);
  let from = 0, to = end, dragged = null;
  for (const trace of data.panels.flatMap((panel) => panel.traces)) {
    trace.values = Float64Array.from(unpacked(trace.codes, Uint16Array), (code) =>
      code === MISSING ? NaN : trace.low + trace.step * code);
  }
  const width = () => canvas.clientWidth - LEFT - RIGHT;
  const xAt = (time) => LEFT + (width() * (time - from)) / (to - from);
  const timeAt = (event) =>
    from + (to - from) * Math.min(Math.max((event.offsetX - LEFT) / width(), 0), 1);
  const dateAt = (time) => new Date(1000 * (data.origin + time)).toISOString().replace("T", " ");

  function shadeModes(first, last, top, depth) {
    for (let row = first, begin = first; row <= last; row++) {
      if (row < last && (modes[row] === modes[begin] || xAt(times[row]) - xAt(times[begin]) < 1)) continue;
      pen.fillStyle = data.legend[modes[begin]].colour + "40";
      pen.fillRect(xAt(times[begin]), top, xAt(times[row]) - xAt(times[begin]), depth);
      begin = row;
    }
  }

  function drawPanel(panel, top, first, last) {
    const [low, high] = extremes(panel.traces, first, last);
    const yOf = (value) => top + (panel.height * (high - value)) / (high - low);
    Object.assign(pen, { fillStyle: "#444", textAlign: "left", strokeStyle: "#bbb", lineWidth: 1 });
    pen.fillText(panel.label, LEFT, top - 8);
    pen.strokeRect(LEFT, top, width(), panel.height);
    pen.textAlign = "right";
    for (const value of ticks(low, high, Math.max(panel.height / 28, 5))) {
      pen.fillText(rounded(value, 7), LEFT - 5, yOf(value), LEFT - 6);
    }
    pen.save();
    pen.beginPath();
    pen.rect(LEFT, top, width(), panel.height);
    pen.clip();
    if (panel.shaded && data.legend.length) shadeModes(first, last, top, panel.height);
    for (const trace of panel.traces) drawTrace(pen, trace, first, last, (row) => xAt(times[row]), yOf);
    pen.restore();
  }

  function draw(selected) {
    canvas.style.height = `${height}px`;
    Object.assign(canvas, { width: canvas.clientWidth * devicePixelRatio, height: height * devicePixelRatio });
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { font: "12px system-ui", textBaseline: "middle", lineCap: "round", lineJoin: "round" });
    const first = Math.max(firstAtOrAfter(times, from) - 1, 0);
    const last = Math.min(firstAtOrAfter(times, to), times.length - 1);
    let top = 0;
    for (const panel of data.panels) {
      drawPanel(panel, top + TITLE, first, last);
      top += TITLE + panel.height;
    }
    Object.assign(pen, { fillStyle: "#444", textAlign: "center" });
    const [low, high, count] = [data.start + from, data.start + to, Math.max(width() / 110, 2)];
    const mark = (time, text) => pen.fillText(text, xAt(time - data.start), top + AXIS / 2);
    if (data.origin === null) {
      for (const time of ticks(low, high, count)) mark(time, rounded(time, 12));
    } else {
      const [dates, ...letters] = clockTicks(data.origin + low, data.origin + high, count);
      for (const date of dates) mark(date - data.origin, dateAt(date - data.origin).slice(...letters));
    }
    pen.fillStyle = "#0072b230";
    if (selected) pen.fillRect(xAt(selected[0]), 0, xAt(selected[1]) - xAt(selected[0]), top);
    const digits = Math.min(4 + Math.ceil(Math.log10(1 + Math.abs(data.start + to) / (to - from))), 15);
    figure.querySelector("output").textContent =
      `${rounded(data.start + from, digits)} to ${rounded(data.start + to, digits)} s` +
      (data.origin === null ? "" : `, from ${dateAt(low).slice(0, 19)}`);
  }

  function show(middle, span) {
    span = Math.min(Math.max(span, shortest), end);
    from = Math.min(Math.max(middle - span / 2, 0), end - span);
    to = from + span;
    draw();
  }

  // Each button moves the view by a share of its span, and scales it.
  const actions = { in: [0, 0.4], out: [0, 2.5], earlier: [-0.5, 1], later: [0.5, 1], all: [0, Infinity] };
  for (const button of figure.querySelectorAll("button")) {
    const [shift, scale] = actions[button.value];
    button.addEventListener("click", () => show((from + to) / 2 + shift * (to - from), scale * (to - from)));
  }
  canvas.addEventListener("pointerdown", (event) => {
    dragged = timeAt(event);
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => dragged !== null && draw([dragged, timeAt(event)]));
  canvas.addEventListener("pointerup", (event) => {
    const [begin, stop] = [dragged ?? timeAt(event), timeAt(event)];
    dragged = null;
    if (Math.abs(xAt(stop) - xAt(begin)) > 4) show((begin + stop) / 2, Math.abs(stop - begin)); else draw();
  });
  canvas.addEventListener("pointercancel", () => { dragged = null; draw(); });
  canvas.addEventListener("dblclick", () => show(0, Infinity));
  addEventListener("resize", () => draw());
  for (const [mode, { colour, label }] of data.legend.entries()) {
    if (!modes.includes(mode)) continue;
    const key = figure.querySelector(".keys").appendChild(document.createElement("span"));
    key.textContent = label;
    key.style.background = colour + "40";
  }
  figure.hidden = false;
  draw();
}

document.querySelectorAll(".zoom").forEach(zoomable);

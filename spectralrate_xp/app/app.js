// The page. Names from files are only ever set as text; HTML comes from the table model alone.
"use strict";
const $ = (id) => document.getElementById(id);
const TOKEN = new URLSearchParams(location.search).get("token"), ROW = 24;
let state = { version: -1, answers: {}, files: [], flags: [] }, order = [], current = 0, view = null;
let sorting = null, cropping = false, folder = null, turn = 0, polling = null, saving = Promise.resolve();
const filters = new Map();

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}
const address = (name, query) => `${name}?${new URLSearchParams({ ...query, token: TOKEN })}`;

function say(problem) {
  $("problem").textContent = problem;
  $("problem").hidden = !problem;
}

async function fetched(name, query, body) {
  const response = await fetch(address(name, query), body && { method: "POST", body: JSON.stringify(body) })
    .catch(() => { throw new Error("The app has stopped. The selection is saved; start it again."); });
  if (!response.ok) throw new Error((await response.json()).problem);
  return response;
}
const get = async (name, query) => (await fetched(name, query)).json();
const post = async (name, body = {}) => (await fetched(name, {}, body)).json();
const start = (name, body) => post(name, body).then(poll);
window.addEventListener("unhandledrejection", (event) => { event.preventDefault(); say(event.reason.message); });

async function download(name, query, file) {
  const asked = fetched(name, query);
  setTimeout(poll, 100);
  const href = URL.createObjectURL(await (await asked).blob());
  make("a", { href, download: file }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
const savers = (name, query) => ["svg", "pdf", "csv"].flatMap((kind) => [" ", make("button",
  { onclick: () => download("plot", { ...query(), name, kind }, `${name}.${kind}`), title: `Save as ${kind}` }, kind.toUpperCase())]);

// ---- What the server is doing, and what it has found

async function poll() {
  const { busy, version, stale } = await get("status");
  if (version !== state.version) await refresh();
  $("busy").hidden = !busy;
  $("stale").hidden = !stale;
  if (busy) {
    $("doing").textContent = [busy.doing, busy.part, `${Math.round(busy.seconds)} s`].filter(Boolean).join(", ");
    busy.share === null ? $("share").removeAttribute("value") : ($("share").value = busy.share);
  }
  clearTimeout(polling);
  if (busy) polling = setTimeout(poll, 200);
}

async function refresh() {
  const before = state;
  state = await get("state");
  const others = String([state.files, state.flags]) !== String([before.files, before.flags]);
  say(state.problem);
  $("kind").value = state.wanted;
  $("read").textContent = $("read").title = (state.read ?? "") + (state.table && !state.timed ? ". No time step is known." : "");
  $("bench").hidden = !state.table;
  $("options").disabled = !state.files.length;
  if (others || (state.problem && !state.table) || String(state.columns) !== String(before.columns)) showReading();
  if (!state.table && state.problem && state.files.length) $("reading").hidden = false;
  if (!state.files.length && $("files").hidden) await browse();
  showAnswers(before);
  if (!state.table) return;
  const fresh = others || !before.table;
  if (fresh) { current = 0; sorting = null; filters.clear(); }
  if (fresh || String(Object.keys(state.table.columns)) !== String(Object.keys(before.table.columns))) showHead();
  arrange();
  await show(current, fresh ? null : view?.span);
}

function showAnswers(before) {
  const names = { all: "all recordings", selection: "the selection" }, have = Object.keys(state.answers);
  const chosen = have.includes("selection") && !before.answers.selection ? "selection" : $("which").value;
  $("which").replaceChildren(...have.map((value) => make("option", { value, selected: value === chosen }, names[value])));
  $("beside").innerHTML = have.length > 1 ? state.beside : "";
  $("answers").hidden = $("verdict").hidden = !have.length;
  $("contrast").innerHTML = state.contrast ?? "";
  $("contrast-plot").replaceChildren(...(state.contrast ? [figure("contrast", "The ratios of the rates.", {})] : []));
  if (have.length) showAnswer();
}

function figure(name, caption, query) {
  const image = make("img", { alt: caption, loading: "lazy", width: 736, height: 560, style: "height: auto",
    src: address("plot", { ...query, name, kind: "png", version: state.version }) });
  return make("figure", {}, image, make("figcaption", {}, caption, ...savers(name, () => query)));
}

async function showAnswer() {
  const which = $("which").value, answer = state.answers[which], [whole, classes] = answer.verdicts;
  const words = whole === classes ? whole : `classes ${classes}, states ${whole}`;
  $("verdict").textContent = `${answer.kind} of ${which === "all" ? "all" : "the selection"}: ${words} ↓`;
  $("verdict").className = `verdict ${classes}`;
  $("summary").innerHTML = answer.html;
  $("command").textContent = answer.command || "Fit the selection again for its command.";
  const captions = await get("figures", { which }).catch(() => ({}));
  $("plots").replaceChildren(...Object.entries(captions).map(([name, caption]) => figure(name, caption, { which })));
}

// ---- Files, and how they are read

async function browse(name) {
  const found = await get("folder", name ? { name } : {}), last = (path) => path.split(/[\\/]/).at(-1);
  folder = found.folder;
  $("folder").textContent = folder === "." ? "This folder" : folder ?? "The app's folders";
  $("open-folder").disabled = !found.files.length;
  const enter = (path, text) => make("button", { onclick: () => browse(path) }, text);
  $("entries").replaceChildren(
    ...(found.above ? [enter(found.above, "↑ up")] : []),
    ...found.folders.map((path) => enter(path, `${folder ? last(path) : path}/`)),
    ...found.files.map((value) => make("label", {},
      make("input", { type: "checkbox", value, checked: state.files.includes(value) }), ` ${last(value)}`)));
  $("files").hidden = false;
}

async function open(files, flags) {
  await post("open", { files, flags });
  $("files").hidden = $("reading").hidden = $("bench").hidden = true;
  document.activeElement.blur();
  return poll();
}

function showReading() {
  const form = $("reading"), fields = form.elements, flags = [...state.flags], rest = [];
  form.reset();
  $("columns").replaceChildren(...state.columns.map((row, k) => make("tr", {}, ...row.map((cell) => make(k ? "td" : "th", {}, cell)))));
  $("names").replaceChildren(...state.columns.slice(1).map(([value, name]) => make("option", { value }, name)));
  while (flags.length) {
    const flag = flags.shift();
    if (flag === "--fret") [fields.mode.value, fields.donor.value, fields.acceptor.value] = ["fret", ...flags.splice(0, 2)];
    else if (flag === "--column" && !fields.column.value) [fields.mode.value, fields.column.value] = ["column", flags.shift()];
    else if (flag === "--molecules") fields[flag].checked = true;
    else if (flag.startsWith("--") && fields[flag]) fields[flag].value = flags.shift();
    else rest.push(/\s/.test(flag) ? `"${flag}"` : flag);
  }
  fields.rest.value = rest.join(" ");
  // Where a choice is needed, many files of several columns are most often dyes.
  if (state.problem && !fields.mode.value && state.columns.length > 2) fields.mode.value = state.files.length > 5 ? "fret" : "column";
  showMode();
}

function showMode() {
  const fields = $("reading").elements;
  for (const label of document.querySelectorAll("[data-mode]")) label.hidden = label.dataset.mode !== fields.mode.value;
  if (!fields.donor.value && !fields.acceptor.value) {
    const signals = state.columns.slice(1).filter((row) => !row.at(-1)).map((row) => row[0]);
    [fields.donor.value = "", fields.acceptor.value = ""] = signals;
  }
}

function flagsOf({ mode, column, donor, acceptor, rest }) {
  const flags = { "": [], column: ["--column", column.value], fret: ["--fret", donor.value, acceptor.value] }[mode.value];
  for (const field of $("reading").querySelectorAll('[name^="--"]')) {
    if (field.type === "checkbox") flags.push(...(field.checked ? [field.name] : []));
    else if (field.value.trim() && !field.closest("[hidden]")) flags.push(field.name, field.value.trim());
  }
  return [...flags, ...[...rest.value.matchAll(/"([^"]*)"|\S+/g)].map((word) => word[1] ?? word[0])];
}

// ---- The table. Only the rows in sight are in the page.

const choiceOf = (k) => {
  const [keep, from, to, label] = state.choices[k] ?? [true, null, null, ""];
  return { keep, start: from, stop: to, label };
};
const statusOf = (k) => {
  const { keep, start, stop } = choiceOf(k), why = state.table.left_out[k];
  return !keep ? "rejected" : why || (start === null && stop === null ? "kept" : "cropped");
};
const cellsOf = () => ({ recording: (k) => state.table.names[k], status: statusOf, label: (k) => choiceOf(k).label,
  ...Object.fromEntries(Object.entries(state.table.columns).map(([name, values]) => [name, (k) => values[k]])) });

function showHead() {
  const names = Object.keys(cellsOf());
  for (const name of [...filters.keys()]) if (!names.includes(name)) filters.delete(name);
  if (!names.includes(sorting?.name)) sorting = null;
  const input = (name, end) => make("input", { placeholder: end, ariaLabel: `${name} ${end}`,
    value: filters.get(name)?.[end] ?? "", style: end === "has" ? "width: 96%" : "",
    oninput: ({ target }) => { filters.set(name, { ...filters.get(name), [end]: target.value }); arrange(); } });
  const sorter = (name) => make("button", { onclick: () => {
    sorting = { name, sign: sorting?.name === name ? -sorting.sign : 1 };
    arrange();
    if (order.length) show(order[0]);
  } }, name);
  $("recordings").tHead.replaceChildren(
    make("tr", {}, ...names.map((name) => make("th", { title: name }, sorter(name)))),
    make("tr", {}, ...names.map((name) => make("td", {},
      ...(name in state.table.columns ? ["from", "to"] : ["has"]).map((end) => input(name, end))))));
}

function arrange() {
  const cells = cellsOf(), words = new Intl.Collator("en", { numeric: true });
  const passes = (k) => [...filters].every(([name, { from, to, has }]) => {
    const value = cells[name](k), [low, high] = [from, to].map((end) => parseFloat(end?.replace(",", ".")));
    if (has) return value.toLowerCase().includes(has.toLowerCase());
    return (isNaN(low) && isNaN(high)) || (value !== null && !(value < low) && !(value > high));
  });
  order = [...state.table.names.keys()].filter(passes);
  if (sorting) {
    const of = cells[sorting.name];
    // Rows that have no number go last, either way.
    order.sort((a, b) => (of(a) === null) - (of(b) === null)
      || sorting.sign * (typeof of(a) === "string" ? words.compare(of(a), of(b)) : of(a) - of(b)));
  }
  for (const cell of $("recordings").tHead.rows[0].cells) {
    cell.ariaSort = cell.title !== sorting?.name ? null : sorting.sign > 0 ? "ascending" : "descending";
  }
  const hidden = state.table.names.length - order.length;
  $("reject-hidden").hidden = !hidden;
  $("reject-hidden").textContent = `Reject the ${hidden} filtered out`;
  showChoices();
}

function showChoices() {
  const all = Object.values(state.choices), labels = [...new Set(all.map((own) => own[3]).filter(Boolean))].sort();
  $("counts").textContent = `${all.filter((own) => !own[0]).length} of ${state.table.names.length} rejected.`;
  $("counts").title = `Saved in ${state.saved}`;
  $("labels").replaceChildren(...labels.map((value) => make("option", { value })));
  ["first", "second"].forEach((id, k) => {
    const chosen = $(id).options.length > 1 && labels.includes($(id).value) ? $(id).value : labels[k];
    $(id).replaceChildren(...labels.map((value) => make("option", { value, selected: value === chosen }, value)));
  });
  $("compare").disabled = labels.length < 2;
  showRows();
}

function showRows() {
  const cells = Object.values(cellsOf()), first = Math.max(Math.floor($("list").scrollTop / ROW) - 5, 0);
  const rows = order.slice(first, first + 15 + Math.ceil(innerHeight / 2 / ROW));
  const text = (value) => (typeof value === "number" ? String(Math.abs(value) < 100 ? +value.toPrecision(3) : Math.round(value)) : value ?? "–");
  const space = (count) => make("tr", { style: `height: ${count * ROW}px` });
  $("recordings").tBodies[0].replaceChildren(space(first), ...rows.map((k) => {
    const row = make("tr", { ariaCurrent: k === current, className: choiceOf(k).keep ? "" : "out" },
      ...cells.map((of) => make("td", { title: text(of(k)) }, make("bdi", {}, text(of(k))))));
    row.dataset.k = k;
    return row;
  }), space(Math.max(order.length - first - rows.length, 0)));
}

// ---- One recording

async function show(k, span) {
  const mine = ++turn, list = $("list"), top = order.indexOf(k) * ROW;
  current = k;
  if (top >= 0) list.scrollTop = Math.min(Math.max(list.scrollTop, top + 3.2 * ROW - list.clientHeight), top);
  showRows();
  const found = await get("view", { recording: k, ...(span && { start: span[0], stop: span[1] }) });
  if (mine !== turn) return;
  view = { ...found, span, recording: k };
  await draw();
}

async function draw() {
  const { start, width, step, frames, limits, cuts } = view, k = view.recording, choice = choiceOf(k);
  const lines = {}, shade = Trace.empty(), beyond = Trace.empty(), dyes = "donor" in view.lines;
  for (const [name, [low, high = low]] of Object.entries(view.lines)) {
    lines[name] = Trace.empty();
    low.forEach((least, n) => {
      const x = (start + n * width) * step;
      // The efficiency of dark dyes is wild, and would hide why they were cut.
      const dark = dyes && name === "signal" && view.lines.path?.[0][n] === null && (least < limits[0] || high[n] > limits[1]);
      Trace.column(lines[name], x, dark ? null : least, dark ? null : high[n]);
      if (name === "signal" && !dyes && least !== null && (least < limits[0] || high[n] > limits[1])) {
        Trace.add(beyond, x, limits[+(high[n] > limits[1])]);
      }
    });
  }
  for (const [from, to] of cuts) [[from, 0], [from, 1], [to, 0]].forEach(([x, y]) => Trace.add(shade, x * step, y));
  const span = view.span ?? [0, frames], layout = Trace.layout(span.map((x) => x * step), limits, `time (${view.unit})`, dyes);
  layout.yaxis.fixedrange = true;
  const outside = [[0, choice.start ?? 0, "cropped"], [choice.stop ?? frames, frames, "cropped"]].filter(([a, b]) => b > a);
  layout.shapes = outside.map(([a, b]) => ({ type: "rect", x0: a * step, x1: b * step, yref: "paper", y0: 0, y1: 1,
    fillcolor: "rgba(60,60,60,0.3)", line: { width: 0 } }));
  layout.annotations = [...cuts, ...outside].map(([a, b, text]) => [Math.max(a, span[0]), Math.min(b, span[1]), text])
    .filter(([a, b]) => b - a > (span[1] - span[0]) / 20)
    .map(([a, b, text]) => ({ x: (a + b) / 2 * step, yref: "paper", y: text === "cropped" ? 1 : layout.yaxis.domain[1],
      yanchor: "top", text, showarrow: false, bgcolor: "rgba(255,255,255,0.8)" }));
  $("up").textContent = view.label;
  $("bench").className = `${dyes ? "dyes" : ""} ${choice.keep ? "" : "rejected"}`;
  $("shown").textContent = state.table.names[k];
  const why = state.table.left_out[k], place = order.includes(k) ? `${order.indexOf(k) + 1} of ${order.length}` : "filtered out";
  $("about").textContent = `${place}, ${why && choice.keep ? `left out: ${why}` : statusOf(k)}`;
  if (document.activeElement !== $("label")) $("label").value = choice.label;
  $("crop").ariaPressed = cropping;
  $("hint").textContent = cropping ? "Drag over the frames to keep. Esc cancels."
    : "Arrow keys turn the pages. Drag to zoom; double-click or Esc shows it all. Red is the path, and blue what was cut.";
  const first = !$("trace").on;
  await Plotly.react($("trace"), Trace.data(lines, shade, beyond, limits), layout,
    { responsive: true, displayModeBar: false, doubleClick: false, showTips: false });
  if (first) {
    $("trace").on("plotly_relayout", dragged);
    $("trace").on("plotly_doubleclick", () => show(current));
  }
  $("trace").dataset.shown = `${k} ${view.start} ${view.width}`;
}

function dragged(change) {
  if (!("xaxis.range[0]" in change || "xaxis.range[1]" in change)) return;
  const [from, to] = $("trace").layout.xaxis.range.map((x) => x / view.step);
  if (!cropping) return show(current, [from, to]);
  cropping = false;
  choose([current], { start: Math.round(from), stop: Math.round(to) });
}

// Changes are sent one after another, so that fast keys keep their order.
function queued(work) {
  const mine = saving.then(work);
  saving = mine.catch(() => {});
  return mine.then((answer) => { state.choices = answer.choices; say(""); showChoices(); poll(); return answer; })
    .finally(() => view?.recording === current && draw());
}
const choose = (recordings, changes) => queued(() => post("choose", { recordings, changes }));

function turnBy(step) {
  const next = order[order.includes(current) ? order.indexOf(current) + step : 0];
  if (next !== undefined) return show(next);
}
const decide = (keep) => { choose([current], { keep }); turnBy(1); };

const ACTIONS = {
  after: () => turnBy(1), before: () => turnBy(-1), keep: () => decide(true), reject: () => decide(false),
  crop: () => { cropping = !cropping; draw(); }, whole: () => choose([current], { start: null, stop: null }),
  undo: () => queued(() => post("undo")).then(({ recording }) => recording === null || show(recording)),
  fit: () => saving.then(() => start("fit")), cancel: () => start("cancel"),
  "reject-hidden": () => { const shown = new Set(order); choose([...state.table.names.keys()].filter((k) => !shown.has(k)), { keep: false }); },
  compare: () => saving.then(() => start("compare", { labels: [$("first").value, $("second").value] })),
  report: () => download("report", { which: $("which").value }, "report.html"),
  result: () => download("result", { which: $("which").value }, "result.json"),
  browse: () => ($("files").hidden ? browse(folder) : ($("files").hidden = true)),
  options: () => { $("reading").hidden = !$("reading").hidden; },
  "open-folder": () => open([folder], []),
  "open-files": () => open([...$("entries").querySelectorAll(":checked")].map((box) => box.value), []),
};
const KEYS = {
  ArrowRight: ACTIONS.after, ArrowLeft: ACTIONS.before, k: ACTIONS.keep, r: ACTIONS.reject, c: ACTIONS.crop,
  w: ACTIONS.whole, u: ACTIONS.undo, f: ACTIONS.fit, l: () => $("label").select(),
  Escape: () => { const span = cropping ? view.span : null; cropping = false; show(current, span); },
};
for (const [id, action] of Object.entries(ACTIONS)) $(id).onclick = action;
document.addEventListener("keydown", (event) => {
  const typing = event.target.matches("input, select"), key = event.key.length > 1 ? event.key : event.key.toLowerCase();
  if (typing && (key === "Escape" || key === "Enter") && !event.target.form) return event.target.blur();
  const action = event.ctrlKey || event.metaKey || event.altKey ? key === "z" && ACTIONS.undo : KEYS[key];
  if (typing || !action || $("bench").hidden) return;
  event.preventDefault();
  action();
});
$("label").onchange = ({ target }) => choose([current], { label: target.value });
$("kind").onchange = ({ target }) => { start("analyse", { kind: target.value }); target.blur(); };
$("which").onchange = showAnswer;
$("list").onscroll = showRows;
$("recordings").onclick = ({ target }) => { const k = target.closest("tr")?.dataset.k; if (k) show(Number(k)); };
$("reading").elements.mode.onchange = showMode;
$("reading").onsubmit = (event) => { event.preventDefault(); open(state.files, flagsOf(event.target.elements)); };
$("save-view").append(...savers("recording", () => ({ recording: current, ...(view.span && { start: view.span[0], stop: view.span[1] }) })));
poll();

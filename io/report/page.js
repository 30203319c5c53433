// Draws the timeline a page at a time, and filters it and the responses. Text from the archive
// reaches the document only as text nodes.
"use strict";

const STATIONS_IN_A_PAGE = 30, RESPONSES_IN_A_PAGE = 6, MOST_CHANNELS_OPENED = 36;
const WIDTH = 1000, SECOND = 1000, DAY = 86400 * SECOND, YEAR = 365.25 * DAY;

const byId = (id) => document.getElementById(id);
const { letters, flags, hasMetadata, channels: rows } = JSON.parse(byId("data").textContent);
const channels = rows.map(
  ([network, station, name, first, last, rate, seconds, missing, gaps, overlaps, lacking, strip]) =>
    ({ network, station, name, first, last, rate, seconds, missing, gaps, overlaps, lacking, strip }));

const isBare = (cell) => hasMetadata && cell & flags.NO_RESPONSE;
/** What is drawn for a cell, from the back to the front: its top and height, and when. */
const MARKS = {
  sparse: [4, 11, (cell) => cell & flags.DATA && !isBare(cell)],
  data: [4, 11, (cell) => cell & flags.DATA && !(cell & flags.MOSTLY_GAP) && !isBare(cell)],
  bare: [6.5, 6, isBare],
  gap: [16, 3, (cell) => cell & flags.GAP],
  overlap: [0, 3, (cell) => cell & flags.OVERLAP],
};

// Words and numbers

const count = (number) => number.toLocaleString("en");
const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const moment = (time) => new Date(time).toISOString().slice(0, 19).replace("T", " ");
const sum = (group, field) => group.reduce((total, each) => total + each[field], 0);
const shareMissing = (group) => sum(group, "missing") / (sum(group, "seconds") || 1);

function availability(group) {
  if (!sum(group, "seconds")) return "–";
  const percent = 100 * (1 - shareMissing(group));
  if (!sum(group, "gaps")) return "100%";
  return percent < 0.1 ? "<0.1%" : `${Math.min(percent, 99.9).toFixed(1)}%`;
}

function remarks(group) {
  const found = ["gap", "overlap"]
    .filter((noun) => sum(group, `${noun}s`))
    .map((noun) => plural(sum(group, `${noun}s`), noun));
  if (hasMetadata && sum(group, "lacking")) found.push("lacks response");
  return found.join(", ") || (sum(group, "seconds") ? "" : "no time series");
}

/** Whether a name holds any word of the filter, in which `*` and `?` are wildcards. */
function matcher(text) {
  const words = text.toUpperCase().split(/[\s,]+/).filter(Boolean);
  const patterns = words.map((word) =>
    word.split("*").map((part) => new RegExp(part.replace(/[^\w?]/g, "\\$&").replaceAll("?", "."))));
  // Part by part, since one expression with many stars could take for ever.
  const holds = (rest, parts) => parts.every((part) => {
    const found = part.exec(rest);
    if (found) rest = rest.slice(found.index + found[0].length);
    return found;
  });
  return (name) => !words.length || patterns.some((parts) => holds(name.toUpperCase(), parts));
}

// Time axes

function extentOf(group) {
  const first = Math.min(...group.map((each) => each.first));
  const last = Math.max(...group.map((each) => each.last));
  return { first, last, length: Math.max(last - first, SECOND) };
}

/** At most `most` round times, each with its label. */
function ticksOf({ first, length }, most) {
  const least = length / most, start = new Date(first);
  const fixed = [1, 2, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200]
    .map((seconds) => seconds * SECOND).concat([1, 2, 4, 7, 14].map((days) => days * DAY))
    .find((step) => step >= least);
  const months = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200].find((n) => n * YEAR / 12 >= least) ?? 2400;
  const firstMonth = Math.floor((start.getUTCFullYear() * 12 + start.getUTCMonth()) / months) * months;
  const timeOf = fixed
    ? (n) => (Math.floor(first / fixed) + n) * fixed
    : (n) => Date.UTC(1970, firstMonth - 1970 * 12 + n * months);
  const labelOf = (time) => {
    const text = moment(time);
    if (!fixed) return text.slice(0, months < 12 ? 7 : 4);
    return time % DAY ? text.slice(11, fixed < 60 * SECOND ? 19 : 16) : text.slice(0, 10);
  };
  return Array.from({ length: most + 2 }, (_, n) => timeOf(n))
    .filter((time) => time >= first && time <= first + length)
    .map((time) => ({ place: (time - first) / length, label: labelOf(time) }));
}

const isNarrow = matchMedia("(max-width: 46rem)");

function axisOf(group) {
  const extent = extentOf(group);
  const pixels = byId("stations").clientWidth - (isNarrow.matches ? 0 : 425);
  const ticks = ticksOf(extent, Math.max(Math.floor(pixels / 85), 4));
  return { ...extent, ticks, pixel: 1 / Math.max(pixels, 200) };
}

// Elements

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function drawing(paths) {
  const make = (tag, attributes) => {
    const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    return made;
  };
  const svg = make("svg", {
    class: "strip", viewBox: `0 0 ${WIDTH} 19`, preserveAspectRatio: "none", "aria-hidden": true,
  });
  svg.append(...paths.filter(([, d]) => d).map(([name, d]) => make("path", { class: name, d })));
  return svg;
}

function box(mark, from, to) {
  const [top, height] = MARKS[mark];
  return `M${from} ${top}H${to}v${height}H${from}z`;
}

/** The runs of a channel's strip: the value of each, and its ends as shares of the axis. */
function runsOf(channel, axis) {
  let cells = 0;
  const runs = [...channel.strip.matchAll(/(\D)(\d*)/g)]
    .map(([, letter, length]) => [letters.indexOf(letter), cells, (cells += Number(length || 1))]);
  const place = (cell) =>
    (channel.first + (channel.last - channel.first) * cell / cells - axis.first) / axis.length;
  return runs.map(([cell, from, to]) => [cell, place(from), place(to)]);
}

/** Channels laid over one another. Nothing is drawn too thin to be seen. */
function strip(group, axis) {
  const runs = group.flatMap((channel) => runsOf(channel, axis)).sort((a, b) => a[1] - b[1]);
  const paths = Object.entries(MARKS).map(([mark, [, , applies]]) => {
    const spans = [];
    for (const [, from, to] of runs.filter(([cell]) => applies(cell))) {
      const last = spans.at(-1);
      if (last && from <= last[1] + 1e-9) last[1] = Math.max(last[1], to);
      else spans.push([from, to]);
    }
    const boxes = spans.map(([from, to]) => {
      const wider = Math.max(3 * axis.pixel - (to - from), 0) / 2;
      return box(mark, (from - wider) * WIDTH, (to + wider) * WIDTH);
    });
    return [mark, boxes.join("")];
  });
  return drawing([["grid", axis.ticks.map(({ place }) => `M${place * WIDTH} -4v27`).join("")], ...paths]);
}

function ruler(axis, ...headings) {
  const labels = axis.ticks
    .filter(({ place, label }) => place + label.length * 7.5 * axis.pixel < 1.02)
    .map(({ place, label }) => {
      const tick = element("span", "", label);
      tick.style.left = `${100 * place}%`;
      return tick;
    });
  const [title, ...others] = headings.map((text) => element("span", "", text));
  return element("div", "row ruler", title, element("div", "axis", ...labels), ...others);
}

function summary(title, group, axis) {
  const figures = [availability(group), remarks(group)].map((text) => element("span", "", text));
  return element("summary", "row", element("span", "", ...title), strip(group, axis), ...figures);
}

function channelRow(channel, axis) {
  const rate = channel.seconds ? `${channel.rate} Hz, from` : "From";
  const facts = element("p", "", `${rate} ${moment(channel.first)} to ${moment(channel.last)}.`);
  return element("details", "channel", summary([channel.name], [channel], axis), facts);
}

/** A station that fills little of the common axis opens on an axis of its own. */
function stationRow(group, common, open) {
  const title = [group[0].network, group[0].station].filter(Boolean).join(".") || "No code";
  const size = element("small", "", plural(group.length, "channel"));
  const isZoomed = extentOf(group).length < common.length / 3;
  const row = element("details", isZoomed ? "station zoomed" : "station", summary([title, " ", size], group, common));
  const fill = () => {
    if (row.childElementCount > 1) return;
    const axis = isZoomed ? axisOf(group) : common;
    if (isZoomed) row.append(ruler(axis, `From ${moment(axis.first).slice(0, 10)}`));
    row.append(...group.map((channel) => channelRow(channel, axis)));
  };
  row.addEventListener("toggle", fill);
  if ((row.open = open)) fill();
  return row;
}

// Paging and filtering

/** Shows the first page of `items`, and the next at each press of the button. */
function page(items, size, button, noun, show) {
  let shown = 0;
  const next = () => {
    const added = items.slice(shown, (shown += size)).map(show), left = items.length - shown;
    button.hidden = left <= 0;
    button.textContent = `Show ${Math.min(left, size)} more of ${plural(items.length, noun)}`;
    return added;
  };
  button.onclick = () => next()[0].querySelector("summary")?.focus();
  next();
}

function showTimeline(matches) {
  const only = byId("show").value, list = byId("stations"), stations = new Map();
  const chosen = channels.filter((each) => matches(each.name) && (!only || each[only]));
  for (const channel of chosen) {
    const key = JSON.stringify([channel.network, channel.station]);
    if (!stations.has(key)) stations.set(key, []);
    stations.get(key).push(channel);
  }
  const groups = [...stations.values()], axis = chosen.length ? axisOf(chosen) : null;
  if (byId("order").value) groups.sort((a, b) => shareMissing(b) - shareMissing(a));
  const ofAll = chosen.length < channels.length ? `${count(chosen.length)} of ` : "";
  byId("matches").textContent =
    `${ofAll}${plural(channels.length, "channel")} at ${plural(groups.length, "station")}`;
  list.replaceChildren(axis
    ? ruler(axis, `From ${moment(axis.first).slice(0, 10)}`, "Available")
    : element("p", "empty", "No channel matches. Names are NET.STA.LOC.CHA, and * and ? are wildcards."));
  const open = chosen.length <= MOST_CHANNELS_OPENED || groups.length === 1;
  page(groups, STATIONS_IN_A_PAGE, byId("more-stations"), "station",
    (group) => list.appendChild(stationRow(group, axis, open)));
}

const plots = [...document.querySelectorAll("figure")]
  .map((figure) => ({ figure, names: JSON.parse(figure.dataset.names) }));

function showResponses(matches) {
  const chosen = plots.filter(({ names }) => names.some(matches));
  for (const { figure } of plots) figure.hidden = true;
  byId("response-matches").textContent = byId("filter")?.value.trim()
    ? `The filter above matches ${count(chosen.length)} of them.` : "";
  page(chosen, RESPONSES_IN_A_PAGE, byId("more-responses"), "response", ({ figure, names }) => {
    figure.querySelector(".name").textContent = names.find(matches);
    figure.hidden = false;
    return figure;
  });
}

function update() {
  const matches = matcher(byId("filter")?.value ?? "");
  if (channels.length) showTimeline(matches);
  if (plots.length) showResponses(matches);
}

if (channels.length) {
  byId("timeline").hidden = false;
  byId("timeline").addEventListener("input", update);
  isNarrow.addEventListener("change", update);
  for (const key of document.querySelectorAll("[data-mark]")) {
    key.prepend(drawing([[key.dataset.mark, box(key.dataset.mark, 0, WIDTH)]]));
  }
  for (const link of document.querySelectorAll("[data-show]")) {
    link.addEventListener("click", () => {
      byId("filter").value = "";
      byId("show").value = link.dataset.show;
      update();
    });
  }
}
addEventListener("beforeprint", () => {
  for (const places of document.querySelectorAll(".cause details")) places.open = true;
});
update();

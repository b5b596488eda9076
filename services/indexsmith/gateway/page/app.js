// Holds the latest levels and the chosen index, and keeps the rest of the page in step with them.

import { Chart } from "./chart.js";
import { byId, element, note } from "./dom.js";
import { explain } from "./explanation.js";
import { change, moment } from "./format.js";
import { Stream, get, list, useToken } from "./gateway.js";
import { listIndices, markChosen, showInList } from "./indices.js";
import { showAnnounced, showFeeds, showMembers, showSchedule } from "./panels.js";
import * as state from "./state.js";

const CLOSES = "SETT";
const SPANS_MS = { hour: 3600e3, day: 86400e3, closes: Infinity };
const STATUS_MS = 5000;
const MEMBERS_MS = 30000;
const PAUSED_MS = 60000;

const chart = new Chart(explain);
const stream = new Stream(receive, lose);
const latest = new Map();
let [indices, chosen, range, announced, isConnected] = [new Map(), null, "hour", null, false];
// Counts the choices of index and period, so that a slow answer to an earlier one is dropped.
let turn = 0;
let hasHistory = false;

stream.subscribe("levels");
addEventListener("hashchange", () => indices.size && choose());
byId("ranges").addEventListener("click", ({ target }) => {
  if (!chosen || !target.dataset.range) return;
  range = target.dataset.range;
  choose();
});
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  useToken(byId("token").value.trim());
});
const whileSeen = (work) => () => isConnected && !document.hidden && work();
setInterval(whileSeen(refresh), STATUS_MS);
setInterval(whileSeen(loadPanels), MEMBERS_MS);

const closeOf = (symbol) => latest.get(symbol + CLOSES);
const pathOf = (part) => `indices/${encodeURIComponent(chosen.symbol)}/${part}`;

function levelOf(symbol) {
  const [tick, close] = [latest.get(symbol), closeOf(symbol)];
  return !tick || close?.time > tick.time ? close : tick;
}

function lose(reason, code) {
  byId("sign-in").hidden = code !== 4401 && code !== 4403;
  isConnected = false;
  state.lost(reason);
}

function receive({ type, channel, items }) {
  if (channel === "compositions") {
    if (type === "snapshot") announced = null;
    // The revision of an earlier review must not hide the coming one.
    for (const { selection } of items) {
      if (selection && !(announced?.dates.effective > selection.dates.effective)) announced = selection;
    }
    return showLevels();
  }
  if (type === "heartbeat") return;
  if (type === "snapshot") latest.clear();
  let hasTicked = false;
  for (const level of items) {
    const held = latest.get(level.series);
    if (held && (held.time > level.time || (held.time === level.time && held.revision > level.revision))) continue;
    if (level.value === null) latest.delete(level.series);
    else latest.set(level.series, level);
    hasTicked ||= !level.revision && level.series === level.index;
  }
  if (type === "snapshot") {
    [isConnected, indices, byId("sign-in").hidden] = [true, new Map(), true];
    state.connected();
    return refresh();
  }
  if (hasTicked) state.ticked();
  chart.add(items);
  showLevels();
  if (items.some((each) => each.series === chosen?.symbol + CLOSES)) loadPanels();
}

// Whatever is missing is asked for again each time, so a failed request mends itself.
async function refresh() {
  try {
    state.knowStatus(await get("status"));
    if (!indices.size || [...latest.values()].some((each) => !indices.has(each.index))) {
      const found = await list("indices");
      indices = new Map(found.sort((a, b) => a.stand_in - b.stand_in).map((each) => [each.symbol, each]));
      listIndices(indices.values());
      if (indices.size) choose();
    } else if (!hasHistory || chart.lastGap) {
      loadHistory(hasHistory ? chart.lastGap : undefined);
    }
    showFeeds(await list("feeds"));
  } catch (error) {
    byId("feeds").replaceChildren(note(`Unknown: ${error.message}`, "bad"));
  }
}

function choose() {
  const before = chosen?.symbol;
  chosen = indices.get(location.hash.slice(1)) ?? [...indices.values()][0];
  const shown = latest.has(chosen.symbol) ? range : "closes";
  for (const button of byId("ranges").children) {
    button.ariaPressed = button.dataset.range === shown;
    button.hidden = !latest.has(chosen.symbol) && button.dataset.range !== shown;
  }
  if (chosen.symbol !== before) {
    announced = null;
    for (const id of ["members", "schedule"]) byId(id).replaceChildren(note("Loading"));
  }
  [turn, hasHistory] = [turn + 1, false];
  chart.show(chosen.symbol + (shown === "closes" ? CLOSES : ""), SPANS_MS[shown]);
  markChosen(chosen.symbol);
  stream.subscribe("compositions", { indices: [chosen.symbol] });
  showLevels();
  loadHistory();
  loadPanels();
}

async function loadHistory(since) {
  const [own, last] = [turn, latest.get(chart.series)];
  const query = { series: chart.series === chosen.symbol ? "ticks" : "closes", limit: 10000 };
  if (query.series === "ticks" && last) query.from = new Date(Date.parse(last.time) - SPANS_MS[range]).toISOString();
  try {
    const levels = await list(pathOf("levels"), since ? { ...query, from: since } : query);
    if (own !== turn) return;
    hasHistory = true;
    chart.add(last ? [...levels, last] : levels);
    chart.say("No levels yet");
  } catch {
    if (own === turn) chart.say("The history cannot be read");
  }
}

function loadPanels() {
  if (!chosen) return;
  const [own, level] = [turn, levelOf(chosen.symbol)];
  const say = (id, words, className) => own === turn && byId(id).replaceChildren(note(words, className));
  const fill = (id, loading, show) =>
    loading.then((found) => own === turn && show(found)).catch((error) => say(id, `Unknown: ${error.message}`, "bad"));
  if (chosen.is_return_series) return ["members", "schedule"].forEach((id) => say(id, "None: a return series follows another index."));
  fill("schedule", nextReconstitution(level), showSchedule);
  if (level) fill("members", membersWithLevel(), (found) => showMembers(...found));
  else say("members", "None yet.");
}

// With the level that they add up to, which is the last in the ledger and so not always the last in the stream.
async function membersWithLevel() {
  const [path, symbol] = [pathOf("levels"), chosen.symbol];
  const members = await list(pathOf("constituents"));
  const [series, time] = members[0].level_id.split("/").slice(-3);
  const [level] = await list(path, { series: series === symbol ? "ticks" : "closes", from: time, to: time });
  return [members, level];
}

async function nextReconstitution(level) {
  const [path, closed] = [pathOf("schedule"), closeOf(chosen.symbol)?.time.slice(0, 10) ?? ""];
  const now = level?.time ?? newestTime() ?? new Date().toISOString();
  // A date of last year may have been moved into this one.
  const years = await Promise.all([-1, 0, 1].map((ahead) => list(path, { year: Number(now.slice(0, 4)) + ahead })));
  return years.flat().find((each) => each.effective_date > closed && each.effective_date >= now.slice(0, 10));
}

function newestTime() {
  return [...latest.values()].map((each) => each.time).sort().at(-1);
}

function showLevels() {
  const newestMs = Date.parse(newestTime());
  const isTicking = (level) => level && newestMs - Date.parse(level.time) < PAUSED_MS;
  for (const symbol of indices.keys()) showInList(symbol, levelOf(symbol), closeOf(symbol), isTicking(levelOf(symbol)));
  if (!chosen) return;
  const [level, close] = [levelOf(chosen.symbol), closeOf(chosen.symbol)];
  const [moved, className] = level === close ? ["", ""] : change(level, close);
  const tags = [...(level?.status ?? []), level && level !== close && !isTicking(level) && "paused", chosen.stand_in && "stand-in"];
  const since = moved ? ` \u00b7 change since the close of ${close.time.slice(0, 10)}, ${close.value}` : "";
  const flagged = level?.flagged_assets.length ? ` \u00b7 flagged: ${level.flagged_assets.join(", ")}` : "";
  byId("symbol").textContent = chosen.symbol;
  byId("name").textContent = chosen.name;
  byId("value").textContent = level?.value ?? "";
  Object.assign(byId("change"), { textContent: moved, className });
  byId("flags").replaceChildren(...tags.filter(Boolean).map((each) => element("span", "tag", each)));
  byId("moment").textContent = level ? `${level === close ? "Close of " : ""}${moment(level.time)}${since}${flagged}` : "It has no level yet.";
  document.title = [chosen.symbol, level?.value, "\u00b7 indexsmith"].filter(Boolean).join(" ");
  showAnnounced(announced?.index === chosen.symbol && announced.dates.effective > (close?.time.slice(0, 10) ?? "") ? announced : null);
}

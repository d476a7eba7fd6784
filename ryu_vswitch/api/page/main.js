// Wires the panels to the controller's documents and to each other.

import { get } from "./api.js";
import { Diagram } from "./diagram.js";
import { Fabric } from "./fabric.js";
import { RateHistory } from "./rate-history.js";
import { IntentDetail } from "./intent-detail.js";
import { IntentForm } from "./intent-form.js";
import { IntentList } from "./intent-list.js";
import { Updates } from "./updates.js";
import { isCable } from "./diagram-graph.js";
import { LiveDocument } from "./live-document.js";
import { highlightOfIntent, highlightOfItem, highlightOfRefusal, Highlighter } from "./highlight.js";
import { StarPorts } from "./star-ports.js";
import { reducedView, starView } from "./views.js";

const find = (selector) => document.querySelector(selector);
const fabric = new Fabric();
const history = new RateHistory();
let view = null;

const highlighter = new Highlighter((highlight) => {
  fabricDiagram.setHighlight(highlight);
  // The words are said once, under the fabric.
  viewDiagram.setHighlight(highlight && { ...highlight, text: null });
  starPorts.setHighlight(highlight);
});

function pointAt(current, highlightOf) {
  highlighter.set("pointed", current && (() => current() && highlightOf(current(), fabric)));
}

const itemListeners = {
  onPoint: (current) => pointAt(current, highlightOfItem),
  onPick(item) {
    if (!item) clearChoice();
    else if (item.end) form.pickEnd(item.end);
    else if (isCable(item) && item.forward.length === 1)
      list.filterByLink(fabric.portOn(item.forward[0]) ?? "");
  },
};
const fabricDiagram = new Diagram(find("#fabric"), itemListeners);
const viewDiagram = new Diagram(find("#view"), itemListeners);
const starPorts = new StarPorts(find("#ports"), itemListeners);

// An answer shows at once, even if the mouse was left resting on something.
function showAnswer(source) {
  highlighter.set("pointed", null);
  highlighter.set("answer", source);
}

const onRefusal = (problem) => showAnswer(() => highlightOfRefusal(problem, fabric));

const detail = new IntentDetail(find("#detail"), history, {
  onShow(intent) {
    list.markChosen(intent?.id);
    highlighter.set("chosen", intent && (() => highlightOfIntent(intent, fabric)));
  },
  onChange: () => showAnswer(null),
  onLeave: () => list.focus(),
  onRefusal,
});

const list = new IntentList(find("#intents"), {
  onPoint: (current) => pointAt(current, highlightOfIntent),
  onPick: choose,
  onShow(intents) {
    history.record(intents);
    highlighter.refresh();
  },
});

const form = new IntentForm(find("#create"), {
  onCreate: choose,
  onPreview: (intent) => showAnswer(() => highlightOfIntent(intent, fabric, "Preview")),
  onEdit: () => highlighter.set("answer", null),
  onView: chooseView,
  onRefusal,
});

function choose(intent) {
  detail.choose(intent);
  showAnswer(null);
}

function clearChoice() {
  choose(null);
}

// The topology and the view are read together, so that the two diagrams agree.
const network = new LiveDocument(
  () => Promise.all([get("topology"), get(`views/${find("#kinds :checked").value}`)]),
  ([topology, viewDocument]) => {
    view = viewDocument;
    fabric.update(topology);
    updates.setWarnings(topology.graph.warnings ?? []);
    draw();
  },
);

function draw() {
  const nodes = [...fabric.graph.nodes.values()];
  fabricDiagram.show({
    graph: fabric.graph,
    place: (width, height) => fabric.place(width, height),
    summary: nodes.length
      ? "Point at anything for its figures. Scroll to zoom, drag to pan."
      : "No switch has connected yet.",
  });
  const content = (view.kind === "star" ? starView : reducedView)(view, fabric);
  starPorts.show(content.ports);
  viewDiagram.show(content);
  form.suggestEnds(nodes.filter(({ kind }) => kind === "host"));
  highlighter.refresh();
}

function chooseView(kind) {
  for (const radio of find("#kinds").querySelectorAll("input"))
    radio.checked = radio.value === kind;
  form.setView(kind);
  viewDiagram.resetZoom();
  network.restart();
}

find("#kinds").addEventListener("change", ({ target }) => chooseView(target.value));
find("#arrange").addEventListener("click", () => {
  fabric.forget();
  fabricDiagram.resetZoom();
  if (view) draw();
});
find("#enlarge").addEventListener("click", ({ target }) => {
  target.ariaPressed = String(find("main").classList.toggle("enlarged"));
});
document.addEventListener("keydown", ({ key, target }) => {
  // In a field or the dialog, Escape already has a meaning.
  if (key === "Escape" && !target.closest("dialog, [list], [type=search], select")) clearChoice();
});

form.setView(find("#kinds :checked").value);
const updates = new Updates({ pushed: [network], polled: [list.liveDocument, detail.liveDocument] });

// Wires the panels to the controller's documents and to each other.

import { get } from "./api.js";
import { Diagram } from "./diagram.js";
import { Fabric } from "./fabric.js";
import { History } from "./history.js";
import { IntentDetail } from "./intent-detail.js";
import { IntentForm } from "./intent-form.js";
import { IntentList } from "./intent-list.js";
import { Live } from "./live.js";
import { isCable } from "./picture.js";
import { Resource } from "./resource.js";
import { lightOfIntent, lightOfItem, lightOfRefusal, Spotlight } from "./spotlight.js";
import { StarPorts } from "./star-ports.js";
import { reducedView, starView } from "./views.js";

const find = (selector) => document.querySelector(selector);
const fabric = new Fabric();
const history = new History();
let view = null;

const spotlight = new Spotlight((light) => {
  fabricDiagram.illuminate(light);
  // The words are said once, under the fabric.
  viewDiagram.illuminate(light && { ...light, text: null });
  starPorts.illuminate(light);
});

function pointAt(current, lightOf) {
  spotlight.set("pointed", current && (() => current() && lightOf(current(), fabric)));
}

const itemListeners = {
  onPoint: (current) => pointAt(current, lightOfItem),
  onPick(item) {
    if (!item) letGo();
    else if (item.end) form.pickEnd(item.end);
    else if (isCable(item) && item.there.length === 1)
      list.filterByLink(fabric.portOn(item.there[0]) ?? "");
  },
};
const fabricDiagram = new Diagram(find("#fabric"), itemListeners);
const viewDiagram = new Diagram(find("#view"), itemListeners);
const starPorts = new StarPorts(find("#ports"), itemListeners);

// An answer shows at once, even if the mouse was left resting on something.
function showAnswer(source) {
  spotlight.set("pointed", null);
  spotlight.set("answer", source);
}

const onRefusal = (problem) => showAnswer(() => lightOfRefusal(problem, fabric));

const detail = new IntentDetail(find("#detail"), history, {
  onShow(intent) {
    list.markChosen(intent?.id);
    spotlight.set("chosen", intent && (() => lightOfIntent(intent, fabric)));
  },
  onChange: () => showAnswer(null),
  onLeave: () => list.focus(),
  onRefusal,
});

const list = new IntentList(find("#intents"), {
  onPoint: (current) => pointAt(current, lightOfIntent),
  onPick: choose,
  onShow(intents) {
    history.record(intents);
    spotlight.refresh();
  },
});

const form = new IntentForm(find("#create"), {
  onCreate: choose,
  onPreview: (intent) => showAnswer(() => lightOfIntent(intent, fabric, "Preview")),
  onEdit: () => spotlight.set("answer", null),
  onView: chooseView,
  onRefusal,
});

function choose(intent) {
  detail.choose(intent);
  showAnswer(null);
}

function letGo() {
  choose(null);
}

// The topology and the view are read together, so that the two diagrams agree.
const network = new Resource(
  () => Promise.all([get("topology"), get(`views/${find("#kinds :checked").value}`)]),
  ([topology, viewDocument]) => {
    view = viewDocument;
    fabric.update(topology);
    live.setWarnings(topology.graph.warnings ?? []);
    draw();
  },
);

function draw() {
  const nodes = [...fabric.picture.nodes.values()];
  fabricDiagram.show({
    picture: fabric.picture,
    place: (width, height) => fabric.place(width, height),
    summary: nodes.length
      ? "Point at anything for its figures. Scroll to zoom, drag to pan."
      : "No switch has connected yet.",
  });
  const scene = (view.kind === "star" ? starView : reducedView)(view, fabric);
  starPorts.show(scene.ports);
  viewDiagram.show(scene);
  form.suggestEnds(nodes.filter(({ kind }) => kind === "host"));
  spotlight.refresh();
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
  if (key === "Escape" && !target.closest("dialog, [list], [type=search], select")) letGo();
});

form.setView(find("#kinds :checked").value);
const live = new Live({ pushed: [network], polled: [list.resource, detail.resource] });

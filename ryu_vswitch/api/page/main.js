// Wires the panels to the controller's documents and to each other.

import { get } from "./api.js";
import { Diagram } from "./diagram.js";
import { Fabric } from "./fabric.js";
import { FabricDetail } from "./fabric-detail.js";
import { LinkList } from "./link-list.js";
import { RateHistory } from "./rate-history.js";
import { IntentDetail } from "./intent-detail.js";
import { IntentForm } from "./intent-form.js";
import { IntentList } from "./intent-list.js";
import { Timeline } from "./timeline.js";
import { Updates } from "./updates.js";
import { isCable } from "./diagram-graph.js";
import { LiveDocument } from "./live-document.js";
import {
  highlightOfIntent,
  highlightOfItem,
  highlightOfRefusal,
  highlightOfSlice,
  Highlighter,
} from "./highlight.js";
import { SliceDetail } from "./slice-detail.js";
import { SliceForm } from "./slice-form.js";
import { SliceList } from "./slice-list.js";
import { StarPorts } from "./star-ports.js";
import { ViewWindow } from "./view-window.js";
import { reducedView, starView } from "./views.js";

const find = (selector) => document.querySelector(selector);
const fabric = new Fabric();
const history = new RateHistory();
let view = null;
let viewIsStale = true;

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
    else if (item.end) (find("#slices").hidden ? form : sliceForm).pickEnd(item.end);
    else if (!isCable(item))
      chooseInFabric(item.members.length === 1 && fabric.graph.nodes.get(item.members[0]));
    else if (item.apiName) chooseInFabric(item);
    else chooseInFabric(item.forward.length === 1 && fabric.cableOf(item.forward[0]));
  },
};
const fabricDiagram = new Diagram(find("#fabric"), itemListeners);
const viewDiagram = new Diagram(find("#view"), itemListeners);
const starPorts = new StarPorts(find("#ports"), itemListeners);
const viewWindow = new ViewWindow(find("#view-window"), readViewAgain);
const linkList = new LinkList(find("#links"), find("#link-search"), itemListeners);

// An answer shows at once, even if the mouse was left resting on something.
function showAnswer(source) {
  highlighter.set("pointed", null);
  highlighter.set("answer", source);
}

const onRefusal = (problem) => showAnswer(() => highlightOfRefusal(problem, fabric));
const detailListeners = { onChange: () => showAnswer(null), onLeave: focusList, onRefusal };
const formListeners = { onEdit: () => highlighter.set("answer", null), onRefusal };

const detail = new IntentDetail(find("#detail"), history, fabric, {
  onShow(intent) {
    list.markChosen(intent?.id);
    highlighter.set("chosen", intent && (() => highlightOfIntent(intent, fabric)));
  },
  ...detailListeners,
});

const timeline = new Timeline(find("#timeline"));
const fabricDetail = new FabricDetail(find("#fabric-detail"), fabric, {
  onShow(item) {
    linkList.markChosen(item?.id);
    timeline.choose(item && isCable(item) ? item.apiName : null);
    list.filterByLink(item?.apiName ?? null);
    highlighter.set("chosenInFabric", item && (() => highlightOfItem(fabricDetail.item, fabric)));
  },
  ...detailListeners,
  onChange: () => network.restart(),
});

function focusList() {
  ({ intents: list, slices: sliceList, links: linkList })[
    find("#list-kinds :checked").value
  ].focus();
}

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
  onView: chooseView,
  ...formListeners,
});

const sliceDetail = new SliceDetail(find("#slice-detail"), {
  onShow(slice) {
    sliceList.markChosen(slice?.id);
    highlighter.set("chosenSlice", slice && (() => highlightOfSlice(slice, fabric)));
  },
  ...detailListeners,
});

const sliceList = new SliceList(find("#slices"), {
  onPoint: (current) => pointAt(current, highlightOfSlice),
  onPick: chooseSlice,
});

const sliceForm = new SliceForm(find("#create-slice"), {
  onCreate: chooseSlice,
  onPreview: (slice) => showAnswer(() => highlightOfSlice(slice, fabric, "Preview")),
  ...formListeners,
});

function chooseSlice(slice) {
  choose(null);
  sliceDetail.choose(slice);
}

function choose(intent) {
  if (sliceDetail.booking) sliceDetail.choose(null);
  if (fabricDetail.item) fabricDetail.choose(null);
  detail.choose(intent);
  showAnswer(null);
}

// An item of a view that stands for several physical things has no controls.
function chooseInFabric(item) {
  if (!item) return;
  detail.choose(null);
  sliceDetail.choose(null);
  fabricDetail.choose(item);
  highlighter.set("answer", null);
}

function clearChoice() {
  choose(null);
}

// After an event the topology and the view are read together, so that the two diagrams agree.
// Between events only the loads change, and they are in the topology.
async function readNetwork() {
  const kind = viewIsStale && find("#kinds :checked").value;
  viewIsStale = false;
  try {
    const [topology, newView] = await Promise.all([get("topology"), kind && viewWindow.read(kind)]);
    view = newView || view;
    return topology;
  } catch (problem) {
    viewIsStale = true;
    throw problem;
  }
}

const network = new LiveDocument(readNetwork, (topology) => {
  fabric.update(topology);
  updates.setWarnings(topology.graph.warnings ?? []);
  draw();
});

function draw() {
  const nodes = [...fabric.graph.nodes.values()];
  fabricDetail.refresh();
  linkList.show(fabric.graph.cables);
  fabricDiagram.show({
    graph: fabric.graph,
    place: (width, height) => fabric.place(width, height),
    summary: nodes.length
      ? "Choose a link or a switch for its figures, its capacity and drains."
      : "No switch has connected yet.",
  });
  const content = (view.kind === "star" ? starView : reducedView)(view, fabric);
  starPorts.show(content.ports);
  viewWindow.show(view);
  viewDiagram.show(content);
  form.suggestEnds(nodes.filter(({ kind }) => kind === "host"));
  highlighter.refresh();
}

function chooseView(kind) {
  for (const radio of find("#kinds").querySelectorAll("input"))
    radio.checked = radio.value === kind;
  form.setView(kind);
  viewDiagram.resetZoom();
  readViewAgain();
}

function readViewAgain() {
  viewIsStale = true;
  network.restart();
}

find("#kinds").addEventListener("change", ({ target }) => chooseView(target.value));
find("#list-kinds").addEventListener("change", ({ target }) => {
  for (const part of document.querySelectorAll("[data-list]"))
    part.hidden = part.dataset.list !== target.value;
  sliceForm.followPanel();
  sliceList.liveDocument.restart();
  linkList.show(fabric.graph.cables);
});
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

const documents = [network, list.liveDocument, detail.liveDocument, timeline.liveDocument];
const ofSlices = [sliceList.liveDocument, sliceDetail.liveDocument];
const updates = new Updates([...documents, ...ofSlices], () => (viewIsStale = true));

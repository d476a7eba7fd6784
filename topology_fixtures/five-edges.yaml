# The paper's rule as published contracts u and v, and so promises s2 a path to d1. There is none.
directed: true
nodes:
  - {id: s1, kind: source}
  - {id: s2, kind: source}
  - {id: u}
  - {id: v}
  - {id: d1, kind: destination}
  - {id: d2, kind: destination}
edges:
  - {source: s1, target: u, capacity: 1Mbps}
  - {source: s2, target: v, capacity: 1Mbps}
  - {source: u, target: v, capacity: 1Mbps}
  - {source: u, target: d1, capacity: 1Mbps}
  - {source: v, target: d2, capacity: 1Mbps}

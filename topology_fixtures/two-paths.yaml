# Two hosts joined by two 40 Mbit/s paths: only a split carries more than 40 Mbit/s between them.
nodes:
  - {id: h1, kind: host}
  - {id: h2, kind: host}
  - {id: s1}
  - {id: s2}
  - {id: s3}
  - {id: s4}
edges:
  - {source: h1, target: s1, capacity: 100Mbps}
  - {source: h2, target: s4, capacity: 100Mbps}
  - {source: s1, target: s2, capacity: 40Mbps}
  - {source: s2, target: s4, capacity: 40Mbps}
  - {source: s1, target: s3, capacity: 40Mbps}
  - {source: s3, target: s4, capacity: 40Mbps}

# A made-up metro ring in the style of the Topology Zoo: switches only, speeds in bit/s.
graph [
  multigraph 1
  node [ id 0 label "North" ]
  node [ id 1 label "East" ]
  node [ id 2 label "Harbour" ]
  node [ id 3 label "South" ]
  node [ id 4 label "West" ]
  node [ id 5 label "Centre" ]
  edge [ source 0 target 1 LinkSpeedRaw 100000000.0 ]
  edge [ source 1 target 2 LinkSpeedRaw 100000000.0 ]
  edge [ source 2 target 3 LinkSpeedRaw 40000000.0 ]
  edge [ source 3 target 4 LinkSpeedRaw 100000000.0 ]
  edge [ source 4 target 0 LinkSpeedRaw 100000000.0 ]
  edge [ source 0 target 5 LinkSpeedRaw 100000000.0 ]
  edge [ source 3 target 5 LinkSpeedRaw 40000000.0 ]
  edge [ source 3 target 5 LinkSpeedRaw 40000000.0 ]
]

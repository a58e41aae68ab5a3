# A resonant plant, seen through a sensor that clips at 0.3.
name: clipped_sensor
dt: 0.1
A:
  - [[0, 1], [-3, -0.8]]
  - [[0, 1], [-3, -0.8]]
B:
  - [[0], [2]]
  - [[0], [2]]
C:
  - [[1, 0]]
  - [[0, 0]]
output_offset: [[0], [0.3]]
guards:
  - {source: 0, target: 1, weights: [1, 0, 0, -0.3], both_ways: true}

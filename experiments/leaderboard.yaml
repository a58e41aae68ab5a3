# The leaderboard's suite. Any change to a case raises the version, since scores then do not compare.
version: 1
data: {samples: 400, integrator: exact, switch_probability: 0.1, snr_db: 30}
systems:
  paper: &paper
    dt: 0.01
    A: [[[0, -120], [1, -4]], [[0, -50], [1, -1.8]]]
    B: [[[120], [-12]], [[53], [25]]]
    C: [[[0, 1]], [[0, 1]]]
  paper_sampled_fast: {<<: *paper, dt: 0.002}
  three_modes:
    dt: 0.01
    A: [[[0, -120], [1, -4]], [[0, -50], [1, -1.8]], [[0, -200], [1, -12]]]
    B: [[[120], [-12]], [[53], [25]], [[-150], [6]]]
    C: [[[0, 1]], [[0, 1]], [[0, 1]]]
  two_outputs:
    dt: 0.02
    A:
      - [[-1, 8, 0, 1], [-8, -1, 1, 0], [0, -1, -3, 5], [-1, 0, -5, -3]]
      - [[-4, 2, 3, 0], [-2, -2, 0, 10], [-3, 0, -5, 1], [0, -10, -1, -2]]
    B: [[[6, 1], [1, 4], [-2, 5], [3, -3]], [[-3, 5], [6, 1], [2, -4], [1, 4]]]
    C: [[[1, 0, 0.5, 0], [0, 1, 0, -0.5]], [[1, 0, 0.5, 0], [0, 1, 0, -0.5]]]
  arx: {dt: 1, a: [[1.2, -0.5], [0.3, -0.6]], b: [[1.0, 0.5], [-0.8, 0.6]]}
cases:
  40 dB: {system: paper, snr_db: 40}
  30 dB: {system: paper}
  20 dB: {system: paper, snr_db: 20}
  any moment: {system: paper, snr_db: 40, switching: anytime}
  fast sampling: {system: paper_sampled_fast, samples: 2000, switch_probability: 0.02, hold: 5}
  uneven sampling: {system: paper, jitter: 0.6}
  three modes: {system: three_modes, samples: 600, switch_probability: 0.05}
  two outputs: {system: two_outputs, samples: 600, switch_probability: 0.05, snr_db: 40}
  switched ARX: {system: arx, snr_db: 20}

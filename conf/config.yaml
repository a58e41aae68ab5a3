defaults:
  - _self_
  - system: paper
  - data: paper
  - method: paper
  - parallel: local
  - experiment: single
  # Settings that belong to one method in one experiment.
  - optional tuning: ${experiment}_${method}
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

seed: 0
n_jobs: -1 # worker processes; -1 is one per core
output_dir: null # default: outputs/<experiment>/<date and time>
cache: true
tracking: true
dry_run: false

hydra:
  output_subdir: null
  job:
    name: switchid
    chdir: false

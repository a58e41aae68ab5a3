defaults:
  - _self_
  - system: paper
  - data: paper
  - method: paper
  - parallel: local
  - experiment: single
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

structure: null # your physics: a YAML file, or the name of an example in system/
seed: 0
n_jobs: -1 # worker processes; -1 is one per core
output_dir: null # default: outputs/<experiment>/<date and time>
cache: true
tracking: true
dry_run: false
objective: null # the metric that hydra/sweeper=optuna tunes

hydra:
  run:
    dir: outputs/${oc.select:experiment.name,run}/${now:%Y-%m-%d_%H-%M-%S}
  sweep:
    dir: outputs/sweep/${now:%Y-%m-%d_%H-%M-%S}
  output_subdir: null
  callbacks:
    go_on:
      _target_: switchid.studies.launching.callbacks.GoOnAfterFailure
  job:
    name: switchid
    chdir: false

name: paper
starts: 5
alpha: 0.01
beta: 1.0
# A study may have defaults of its own. They hold for any file that builds on this one.
tau: ${oc.select:experiment.method_defaults.tau,1.0e-6}
switch_probability: 0.1
max_iterations: ${oc.select:experiment.method_defaults.max_iterations,1000}
tolerance: 0.0
state_scale: 0.02
perturbation: 0.01
per_mode_output: false
feedthrough: false
rule: rectangle # or trapezoid, gauss
state_degree: null # null is the rule's own: 0, 1 or 3
state_step: null # seconds between the knots of the state; null puts one at each sample
smoothness: 0.0
initial_cost: null
mode_cost: null
transition_cost: null
keep_artefacts: false

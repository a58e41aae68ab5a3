name: piecewise
starts: 5
modes: ${oc.select:experiment.method_defaults.regions,8} # the most regions that the data may visit
planes: null # null leaves the number of planes to held-out data
delay: null # seconds; null leaves it to the data
hold: null # zero, linear, or a list with one for each input; null leaves it to the data
stable: false
initial: null # with experiment=fit, a model.json or an MLflow address to start from
keep_artefacts: false

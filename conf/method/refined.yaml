name: refined
starts: 5
# null leaves a term to the information criterion.
offset: null
feedthrough: null
per_mode_output: null
process_noise: null
per_mode_noise: null
switching: null # samples or anytime; null leaves it to the data
automaton: true # false keeps the Markov chain, even where rules explain the switches
delay: null # seconds; null leaves it to the data
hold: null # zero, linear, or a list with one for each input; null leaves it to the data
stable: false
initial: null # with experiment=fit, a model.json or an MLflow address to start from
keep_artefacts: false

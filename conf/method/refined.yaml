name: refined
starts: 5
# null leaves a term to the information criterion.
offset: null
feedthrough: null
per_mode_output: null
process_noise: null
per_mode_noise: null
hold: zero # or linear, for inputs that run straight between samples
automaton: true # false keeps the Markov chain, even where rules explain the switches
delay: null # seconds; null leaves it to the data
stable: false
keep_artefacts: false

# The refined and the piecewise method, compared on held-out rows.
name: auto
starts: 5
delay: null # seconds; null leaves it to the data
hold: null # zero, linear, or a list with one for each input; null leaves it to the data
stable: false
keep_artefacts: false

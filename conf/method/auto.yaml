# The refined and the piecewise method, compared on held-out rows.
name: auto
starts: 5
delay: null # seconds; null leaves it to the data
stable: false
keep_artefacts: false

# Fits the physics in `structure`. Without one, a study fits its system's own, from wrong guesses.
name: structure
starts: 5 # at most
hold: null # null keeps the structure's own, as for the next two
switching: null
delay: null
profile: false # true, or a list of the parameters whose likelihood to profile
initial: null # with experiment=fit, a model.json or an MLflow address to start from
keep_artefacts: false

# A structure file of your own as the system. Its guesses are the true values.
file: ???
dt: null # null takes the file's own

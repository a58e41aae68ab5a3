# @package method
initial: null # an earlier model, whose parameters replace the guesses

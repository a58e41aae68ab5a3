# @package method
initial: null # a model.json or an MLflow address to start from
modes: null # the key modes, at the top, is the most regions

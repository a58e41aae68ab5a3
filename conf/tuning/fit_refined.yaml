# @package method
initial: null # a model.json or an MLflow address to start from

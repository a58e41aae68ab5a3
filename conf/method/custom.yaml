# An estimator of your own. Add its constructor's keywords as +method.NAME=VALUE.
name: custom # which stands for the name of the class
_target_: null # MODULE.CLASS
starts: 5 # passed on only if its fit takes them

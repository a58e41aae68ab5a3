# @package method
# The paper lowers tau for its Monte-Carlo study.
tau: 3.0e-7

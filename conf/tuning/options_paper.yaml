# @package method
# The l1 term makes an iteration several hundred times slower, so every variant gets fewer.
max_iterations: 200

# @package _global_
modes: null
order: null

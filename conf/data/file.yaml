# A user's own files, for experiment=fit. The keys are the flags of switchid fit.
file: null # one file, or a list such as [a.csv,b.csv]
inputs: null # a column, or a list; by name, or by position from 1
outputs: null
time: null # null takes a column that is plainly time
dt: null # seconds, where there is no time column
time_unit: null
known_modes: null
window: null # [start,stop] in seconds; either may be null
decimate: 1
validate: null # files that are only scored
split: null # the last share of each file to hold out. null is 0.25, or 0 with validate
# For files that leave a doubt.
drop_bad_rows: false
skip_lines: null
sheet: null
encoding: null
separator: null
decimal: null
date_order: null

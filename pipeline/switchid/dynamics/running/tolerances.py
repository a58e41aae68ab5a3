"""The limits of a run's arithmetic. The exported C and MATLAB take theirs from here too.

Times are shares of a usual step, and a *level* is a number of halvings of that step.
"""

# A switch is located to this level. A step that is only in doubt is taken from the second on.
FINEST, FINEST_IN_DOUBT = 34, 26
# The tables serve steps within this factor of their own.
WIDEST_RATIO = 64
# A sum is known to this share of the size of its terms, and lost in its last digits below this.
ROUNDING, LAST_DIGITS = 1e-13, 2e-15
# A sum below this share of its terms lies on its threshold, as u / 10 does on 0.3 for u = 3.
EQUAL = 3e-14
# Crossings that are less than this apart come at one moment. The run then goes on for this factor
# times the wait for the last, so that rounding leaves none short of its threshold.
SAME_MOMENT, OVERSHOOT = 0.5**27, 1 + 0.5**20
# Rules that still fire after so many rounds at one moment go in a circle.
MOST_ROUNDS = 100
# A plane that was crossed less than this long ago has not changed the reported mode.
ON_THE_PLANE = 1e-8
# A delayed change that falls this near a sample is taken at the sample.
NEAR = 1e-6
# A bounce that would last less than this is the last.
SHORTEST_FLIGHT = 0.5**24
# A slide's error, of a state's size and of the distance that its terms would carry it.
SLIDE_TOLERANCE = 1e-10
# Events have piled up if so many come within this time. The run then takes steps of one level.
PILE, PILE_TIME, FIXED_LEVEL = 64, 0.5**10, 10
MOST_BOUNCES = 20_000
# After this many switches by chance in one step, the chain has forgotten where it began.
MOST_DRAWS = 1000
# Beyond this the squares of the state overflow.
DIVERGED = 1e140
# A nonlinear step may err by the first share of a state's size, plus the second of the largest size
# that it has had.
STEP_TOLERANCE, STEP_FLOOR = 1e-9, 1e-12
# It is halved until it meets that, or down to this level, which a time of about 1 can still show.
FINEST_STEP = 48
# Such a step is stiff if it lasts over so many of the flow's shortest time constants.
STIFF = 2.0
# It may skip a fast transient of up to so many times its tolerance, most of which it damps.
CALM = 100.0
# A run has blown up if, between two samples, so many of the shortest steps miss their tolerance, or
# if it takes so many steps.
MOST_FORCED, MOST_STEPS = 200, 1_000_000
# So has one in which such a step raises a state's slope by this share: it would leap a pole of the
# flow. A state that only leaves zero is exempt, and its size is under this share of its move.
RUNAWAY = 0.1
# What stands in z for a term that has no value.
UNDEFINED = 1e200

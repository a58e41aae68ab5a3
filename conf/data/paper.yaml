samples: 400
integrator: euler # or exact
switch_probability: 0.1
input: gaussian # or prbs, multisine
hold: 1 # samples for which each input value lasts
# One of the two sets the noise.
noise_std: 0.025
snr_db: null
jitter: 0.0 # each step differs from system.dt by up to this fraction
missing: 0.0 # the fraction of output values that are lost

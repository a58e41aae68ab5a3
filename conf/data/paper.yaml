samples: 400
integrator: euler # or exact, which anything that happens between samples implies
switch_probability: 0.1
switching: samples # or anytime, for switches between the samples
least_stay: 0 # steps after a switch in which no other comes
input: gaussian # or prbs, multisine, smooth
hold: 1 # samples for which each input value lasts
# One of the two sets the noise.
noise_std: 0.025
snr_db: null
process_noise: 0.0 # what disturbances move the outputs by, as a share of their spread
jitter: 0.0 # each step differs from system.dt by up to this fraction
missing: 0.0 # the fraction of output values that are lost
fresh_record: false # true also scores each model on a second record of its system
stream: single # with the seed, it names the random numbers; all studies share them

"""What a figure's axis or a printed table calls each score and key."""

import re

LABELS = {
    "mode_fit": "Mode fit [%]",
    "mode_fit_min": "Lowest mode fit [%]",
    "decoded_mode_fit": "Decoder's mode fit [%]",
    "bfr": "Simulated BFR [%]",
    "state_bfr": "BFR of the estimated states [%]",
    "coefficient_error": "Coefficient error [%]",
    "test_bfr": "BFR of a free run on a new input [%]",
    "validation_bfr": "Validation BFR [%]",
    "validation_known_bfr": "BFR on a fresh record [%]",
    "validation_prediction_bfr": "BFR of the causal prediction [%]",
    "holdout.simulation_bfr": "Held-out simulation BFR [%]",
    "holdout.prediction_bfr": "Held-out prediction BFR [%]",
    "search_seconds": "CPU time of the search [s]",
    "snr_db": "SNR [dB]",
    "noise_std": "Noise σ",
    "tau": "τ",
    "alpha": "α",
    "system.name": "System",
    "system.dt": "Sampling step [s]",
}


def label_of(name: str) -> str:
    """A name that is not a plain key is somebody's own text, and stays as it is."""
    bare = re.sub(r"^(data|method|experiment)\.", "", name)
    if label := LABELS.get(name) or LABELS.get(bare):
        return label
    return bare.replace("_", " ").capitalize() if re.fullmatch("[a-z][a-z_]+", bare) else name

"""Every claim that a study prints, against the truth, on simulators as people write them."""

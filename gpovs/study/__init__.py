"""The ask/tell loop. This module imports nothing, so that a job can be unpickled without torch."""

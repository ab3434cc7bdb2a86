"""What lets a command take up the run that it began under an earlier release."""

# By method: a length of training that is a default now, and the default that it replaced.
_FORMER_STEPS = {
    "drda": {2000: 1200, 600: 400},
    "wdan": {2000: 1000, 800: 400},
    "selective_mda": {400: 300, 300: 200},
    "fbwada": {280: 200},
    "shallow": {600: 400},
    "deep": {500: 400},
    "eegnet": {1000: 600},
}


def former_steps(method: str, steps: int) -> int | None:
    return _FORMER_STEPS.get(method, {}).get(steps)

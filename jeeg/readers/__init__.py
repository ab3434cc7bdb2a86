"""Reads EEG files into `Trials`: right, or refused with the cause and the fix. docs/recordings.md has the rules."""

from jeeg.readers.checks import NoTrials
from jeeg.readers.epoching import cut, read_trials
from jeeg.readers.recording import Recording, read_recording
from jeeg.readers.sources import Source, find_recordings

__all__ = ["NoTrials", "Recording", "Source", "cut", "find_recordings", "read_recording", "read_trials"]

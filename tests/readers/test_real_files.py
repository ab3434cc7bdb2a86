"""Files from real amplifiers, against MNE, pyxdf and SciPy."""

import mne
import numpy as np
import pytest
import pyxdf
from scipy.io import loadmat

from jeeg import JeegError, JeegWarning
from jeeg.readers import NoTrials, find_recordings, read_recording, read_trials

pytestmark = pytest.mark.filterwarnings("error::jeeg.JeegWarning")


def mne_epochs(path, codes):
    raw = mne.io.read_raw(path, preload=True, verbose="error")
    events = mne.events_from_annotations(raw, codes, verbose="error")[0]
    return mne.Epochs(raw, events, tmin=0, tmax=4 - 1 / raw.info["sfreq"], baseline=None, verbose="error")


def test_physionet_equals_mne(shared_data):
    sources = find_recordings(shared_data / "physionet_mi")[::2]
    runs = [read_trials(source, events="left=T1,right=T2", window_s=(0, 4)) for source in sources]
    assert sum(map(len, runs)) == 45
    for source, trials in zip(sources, runs, strict=True):
        epochs = mne_epochs(source.path, {"T1": 1, "T2": 2})
        np.testing.assert_allclose(trials.signals, epochs.get_data(), rtol=1e-6, atol=1e-12)
        assert trials.labels.tolist() == (epochs.events[:, 2] - 1).tolist()
        mne.datasets.eegbci.standardize(epochs)
        assert trials.channels == tuple(epochs.ch_names)


def test_gdf_is_in_volts(shared_data):
    path = shared_data / "formats" / "sample.gdf"
    trials, epochs = (
        read_trials(path, events="left=769,right=770", window_s=(0, 4)),
        mne_epochs(path, {"769": 1, "770": 2}),
    )
    expected = epochs.get_data()
    np.testing.assert_allclose(trials.signals, expected * (1e-6 if expected.std() > 1 else 1), rtol=1e-6, atol=1e-12)
    assert trials.labels.tolist() == (epochs.events[:, 2] - 1).tolist()
    assert len(trials) == 40
    assert 3e-6 < trials.signals.std() < 5e-6


def test_xdf_equals_pyxdf(shared_data):
    (path,) = (shared_data / "formats").glob("*.xdf")
    trials = read_trials(path, events="a=switch,3,0,2,b=switch,3,1,2,c=switch,3,2,2", window_s=(0, 2))
    streams = {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(str(path))[0]}
    eeg, markers = streams["g.USBamp-1"], streams["UnityMarkerStream"]
    cues = markers["time_stamps"][[text.startswith("switch") for (text,) in markers["time_series"]]]
    starts = [np.abs(eeg["time_stamps"] - cue).argmin() for cue in cues]
    np.testing.assert_allclose(trials.signals * 1e6, [eeg["time_series"][at : at + 512].T for at in starts], rtol=1e-6)
    assert (np.bincount(trials.labels).tolist(), trials.subjects, trials.sfreq) == ([15, 15, 20], ("P001",), 256)


def test_eeglab_equals_mne_and_has_no_trials(shared_data):
    path = shared_data / "formats" / "S003_R01_raw.set"
    np.testing.assert_allclose(read_recording(path).signals, mne.io.read_raw(path, verbose="error").get_data(), 1e-6)
    with pytest.raises(NoTrials, match=r"S003_R01_raw\.set.*'T0' x1"):
        read_trials(path, events="left=T1,right=T2", window_s=(0, 4))


def test_epoched_mat_and_label_file(shared_data):
    path, options = shared_data / "bci_iv_2b" / "B0101T.mat", {"events": "left=1,right=2", "window_s": (0, 4)}
    with pytest.warns(JeegWarning, match="no names|suggests uV|assumed to start at the cue") as caught:
        trials = read_trials(path, sfreq_in=250, **options)
    assert len(caught) == 3
    np.testing.assert_allclose(trials.signals, loadmat(path)["data"].T * 1e-6, rtol=1e-6)
    assert trials.labels.tolist() == (loadmat(path)["label"].ravel() - 1).tolist()
    with pytest.raises(JeegError, match="label file"):
        read_trials(shared_data / "bci_iv_2a_labels" / "A01T.mat", **options)

"""Cues, windows, classes and units."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from jeeg import JeegError, JeegWarning
from jeeg.readers import NoTrials, cut, read_recording, read_trials
from jeeg.readers.markers import format_events, marker_text, parse_events
from tests.readers import writers
from tests.readers.writers import CHANNELS, EVENTS, MARKERS, SFREQ, example

pytestmark = pytest.mark.filterwarnings("error::jeeg.JeegWarning")


def read(folder, markers=MARKERS, events=EVENTS, window_s=(0, 2), channels=CHANNELS):
    writers.write_gdf(folder / "A01E.gdf", *example(markers, channels))
    return read_trials(folder / "A01E.gdf", events=events, window_s=window_s)


@given(st.lists(st.integers(-20, 320), max_size=8), st.integers(-30, 30), st.integers(1, 60), st.integers(1, 299))
def test_cut_keeps_exactly_the_whole_windows(cues, start, length, join):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        trials, kept = cut(np.arange(300.0)[None], cues, 100, (start / 100, (start + length) / 100), breaks=[join])
    windows = [range(cue + start, cue + start + length) for cue in cues]
    whole = [
        cue >= 0 and window[0] >= 0 and window[-1] < 300 and len({sample < join for sample in (cue, *window)}) == 1
        for cue, window in zip(cues, windows, strict=True)
    ]
    assert kept.tolist() == whole
    assert trials[:, 0].tolist() == [list(window) for window, keep in zip(windows, whole, strict=True) if keep]
    assert bool(caught) == (not all(whole))


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.uint16])
def test_cues_of_a_small_integer_type_do_not_overflow(dtype):
    cue = np.iinfo(dtype).max
    trials, _ = cut(np.arange(70_000.0)[None], np.array([cue], dtype), 250, (2, 3))
    assert trials[0, 0, 0] == cue + 500


def test_a_window_past_the_end_drops_the_trial_and_says_so(tmp_path):
    with pytest.warns(JeegWarning, match=r"A01E.gdf: dropped 1 of 4 trials.*data\.window_s"):
        assert read(tmp_path, window_s=(0, 4)).labels.tolist() == [0, 1, 1]
    with pytest.warns(JeegWarning), pytest.raises(NoTrials, match="in seconds"):
        read(tmp_path, window_s=(0, 4e9))


@pytest.mark.parametrize("window_s", [(2, 1), (1, 1), (0, np.inf), (np.nan, 1), (1,), 4])
def test_a_window_that_is_none(tmp_path, window_s):
    with pytest.raises(JeegError, match=r"data\.window_s must be"):
        read(tmp_path, window_s=window_s)


def test_two_events_on_one_sample(tmp_path):
    markers = [(100, 768), (100, 1023), (356, 769), (800, 768), (1056, 770)]
    assert read(tmp_path, markers).labels.tolist() == [0, 1]
    assert read_recording(tmp_path / "A01E.gdf").marker_texts.tolist() == ["768", "1023", "769", "768", "770"]
    assert len(read(tmp_path, markers, "start=768|1023")) == 2
    with pytest.warns(JeegWarning, match="dropped 1 cues that carry the markers of two classes"):
        assert read(tmp_path, markers, "start=768,rejected=1023").labels.tolist() == [0]


@pytest.mark.parametrize("extra", [(), ((70, 276), (80, 277))])
def test_classes_follow_the_setting_whatever_ids_mne_gave(tmp_path, extra):
    writers.write_fif_epochs(tmp_path / "a-epo.fif", *example((*extra, *MARKERS)))
    trials = read_trials(tmp_path / "a-epo.fif", events="right=770,left=769", window_s=(0, 2))
    assert (trials.classes, trials.labels.tolist()) == (("right", "left"), [1, 0, 0, 1])


def test_missing_classes_list_the_markers(tmp_path):
    with pytest.warns(JeegWarning, match="no trial of feet.*'769' x2"):
        assert read(tmp_path, events="feet=771,left=769").labels.tolist() == [1, 1]
    with pytest.raises(NoTrials, match=r"A01E.gdf.*data\.events.*'770' x2"):
        read(tmp_path, events="left=T1,right=T2")
    with pytest.raises(JeegError, match=r"put \| between"):
        read(tmp_path, events="hand=769,770,feet=771")
    with pytest.raises(JeegError, match=r"set data\.events"):
        read(tmp_path, events="")


def test_hidden_cues_need_their_whole_label_file(tmp_path):
    hidden = [(at, 783) for at, _ in MARKERS]
    with pytest.raises(JeegError, match=r"A01E\.gdf.*783.*label file is missing.*A01E\.mat"):
        read(tmp_path, hidden)
    savemat(tmp_path / "A01E.mat", {"classlabel": [[2], [1], [1]]})
    with pytest.raises(JeegError, match=r"A01E\.mat.*4 hidden cues.*3 values"):
        read(tmp_path, hidden)
    savemat(tmp_path / "A01E.mat", {"classlabel": np.array([[2], [1], [1], [2]], np.uint8)})
    assert read(tmp_path, hidden).labels.tolist() == [1, 0, 0, 1]
    with pytest.raises(JeegError, match=r"A01E\.mat: this is a label file"):
        read_trials(tmp_path / "A01E.mat", events=EVENTS, window_s=(0, 2))


def test_an_epoched_file_gives_the_overlap(tmp_path):
    writers.write_npz(path := tmp_path / "a.npz", *example())
    with pytest.warns(JeegWarning, match="only that part"):
        trials = read_trials(path, events=EVENTS, window_s=(-1, 4))
    assert (trials.tmin, trials.signals.shape[2], trials.signals[0, 0].argmax()) == (-0.5, 385, 64)
    with pytest.raises(JeegError, match=r"outside data\.window_s"):
        read_trials(path, events=EVENTS, window_s=(3, 4))


def test_other_channels_stay_out_and_collisions_are_refused(tmp_path):
    channels = ("EEG-C3", "EOG-left", "EEG-0", "EOG:ch01", "ECG", "hEOG", "Acc_X", "EEG:Cz")
    assert read(tmp_path, channels=channels).channels == ("C3", "EEG-0", "Cz")
    with pytest.raises(JeegError, match=r"A01E\.gdf.*'C3' and 'c3\.'"):
        read(tmp_path, channels=("C3", "c3."))
    with pytest.warns(JeegWarning, match="not the 10-20 C3"):
        read(tmp_path, channels=("A3", "B3", "C3"))


@pytest.mark.parametrize(("factor", "unit"), [(1e6, "uV"), (1e3, "mV")])
def test_microvolts_stored_as_volts(tmp_path, factor, unit):
    signals, *rest = example()
    writers.write_fif(path := tmp_path / "a_raw.fif", signals * factor, *rest)
    with pytest.warns(JeegWarning, match=f"a_raw.fif.*given as V.*suggests {unit}.*data.unit"):
        np.testing.assert_allclose(read_recording(path).signals, signals, rtol=1e-6)
    np.testing.assert_allclose(read_recording(path, unit).signals, signals, rtol=1e-6)


def test_the_unit_setting_spares_a_file_that_is_right(tmp_path):
    writers.write_fif(path := tmp_path / "a_raw.fif", *example())
    with pytest.warns(JeegWarning, match="is not used"):
        np.testing.assert_allclose(read_recording(path, "uV").signals, example()[0], rtol=1e-6)
    with pytest.raises(JeegError, match=r"data\.unit must be"):
        read_recording(path, "ohm")


def test_a_dc_offset_costs_neither_the_unit_nor_precision(tmp_path):
    signals = example()[0]
    writers.write_csv(path := tmp_path / "a.csv", signals + np.array([[0.02], [-30], [0]]), CHANNELS, SFREQ, MARKERS)
    with pytest.warns(JeegWarning, match="DC offsets"):
        trials = read_trials(path, events=EVENTS, window_s=(0, 2))
    np.testing.assert_allclose(np.diff(trials.signals[0]), np.diff(signals[:, 131:387]), rtol=0, atol=0.01e-6)


def test_flat_and_nan_channels_do_not_upset_the_others(tmp_path):
    signals = example()[0]
    signals[1], signals[2] = 0.1, np.nan
    writers.write_fif(tmp_path / "a_raw.fif", signals, CHANNELS, SFREQ, MARKERS)
    np.testing.assert_allclose(read_recording(tmp_path / "a_raw.fif").signals, signals, rtol=1e-6)


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        (" left = 769.0 , right=S  2,", {"769": "left", "2": "right"}),
        ("a=1|2,b=3,a=4", {"1": "a", "2": "a", "3": "b", "4": "a"}),
        ("a=switch,3,0,2,b=switch,3,1,2", {"switch,3,0,2": "a", "switch,3,1,2": "b"}),
        ('a="x=1,y=2"|z,b="p|q"', {"x=1,y=2": "a", "z": "a", "p|q": "b"}),
        ("left,right", {"left": "left", "right": "right"}),
    ],
)
def test_events_setting(events, expected):
    assert list(parse_events(events).items()) == list(expected.items())


@pytest.mark.parametrize("events", ["a=", "=1", "a=1,b=1", 'a="1', "a=1;b=2", "a=1||2", {"a": 1}])
def test_events_setting_that_is_refused(events):
    with pytest.raises(JeegError, match=r"data\.events"):
        parse_events(events)


@given(st.dictionaries(st.text("ab1,=| ", min_size=1).map(marker_text).filter(bool), st.sampled_from("xy"), min_size=1))
def test_any_marker_can_be_named(classes):
    assert parse_events(format_events(classes)) == classes

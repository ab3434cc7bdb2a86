import pytest
from scipy.io import savemat

from jeeg import JeegError, JeegWarning
from jeeg.readers import find_recordings, read_trials
from tests.readers import writers


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text("x")


def found(root):
    return [(source.path.name, source.subject, source.session, source.run) for source in find_recordings(root)]


def test_folders_name_the_subjects_in_natural_order(tmp_path):
    touch(tmp_path, "p10/a.edf", "p2/run10.edf", "p2/run2.edf", "p2/._run2.edf", "p2/notes.txt", "p2/run2_events.csv")
    touch(tmp_path, "p3/session 2/a.bdf", "p3/session 1/b.bdf")
    assert found(tmp_path) == [
        ("run2.edf", "p2", 1, 1),
        ("run10.edf", "p2", 1, 2),
        ("b.bdf", "p3", 1, 1),
        ("a.bdf", "p3", 2, 1),
        ("a.edf", "p10", 1, 1),
    ]
    assert [file.name for file in find_recordings(tmp_path)[0].files] == ["run2.edf", "run2_events.csv"]


def test_bids_tree(tmp_path):
    names = [
        "sub-01_ses-01_task-mi_run-1",
        "sub-01_ses-01_task-mi_run-2",
        "sub-01_ses-02_task-mi",
        "sub-02_ses-02_task-mi",
    ]
    touch(tmp_path, *(f"{name[:6]}/{name[7:13]}/eeg/{name}_eeg.edf" for name in names))
    touch(tmp_path, "dataset_description.json", "participants.tsv", "derivatives/sub-01_eeg.edf", "phenotype/a.tsv")
    touch(tmp_path, "task-mi_events.tsv", "task-rest_events.tsv", f"sub-01/ses-01/eeg/{names[0]}_events.tsv")
    assert [row[1:] for row in found(tmp_path)] == [("01", 1, 1), ("01", 1, 2), ("01", 2, 1), ("02", 2, 1)]
    tables = [source.files[1].name for source in find_recordings(tmp_path)]
    assert tables == [f"{names[0]}_events.tsv", *["task-mi_events.tsv"] * 3]


def test_trials_carry_their_origin_and_bids_events_go_by_name_too(tmp_path):
    writers.write_bids(path := tmp_path / "sub-07_ses-3_task-mi_eeg.edf", *writers.example())
    trials = read_trials(path, events="right=right_hand,left=left_hand", window_s=(0, 1))
    assert (trials.subjects, trials.session.tolist(), trials.labels.tolist()) == (("07",), [3] * 4, [1, 0, 0, 1])


def test_two_people_are_not_merged_by_a_folder_name(tmp_path):
    touch(tmp_path, "anna/raw/a.edf", "ben/raw/a.edf")
    with pytest.raises(JeegError, match="would both be the subject 'raw'"):
        find_recordings(tmp_path)


def test_an_export_beside_its_original_is_not_read_twice(tmp_path):
    touch(tmp_path, "a.csv", "a.edf")
    with pytest.warns(JeegWarning, match="a.csv: skipped as a copy of a.edf"):
        assert [row[0] for row in found(tmp_path)] == ["a.edf"]


def test_label_files_are_sidecars(tmp_path):
    savemat(tmp_path / "A01E.mat", {"classlabel": [1, 2]})
    with pytest.raises(JeegError, match="only label files"):
        find_recordings(tmp_path)
    touch(tmp_path, "A01E.gdf")
    assert [[file.name for file in source.files] for source in find_recordings(tmp_path)] == [["A01E.gdf", "A01E.mat"]]


@pytest.mark.parametrize(("name", "message"), [("", "holds no recording"), ("b", "no such"), ("a.zip", "Unpack")])
def test_nothing_to_read(tmp_path, name, message):
    touch(tmp_path, "a.zip")
    with pytest.raises(JeegError, match=message):
        find_recordings(tmp_path / name)

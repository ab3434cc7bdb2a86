"""Selective-MDA (Lee et al., 2023): its baselines, and the number of sources chosen (Tables I to III)."""

from jeeg.configs.selective_mda import get_config
from jeeg.configs.studies.base import Member, Study, split_of


def get_study(dataset: str = "simulated") -> Study:
    counts = ",".join(map(str, range(1, 12 if dataset == "bnci_2015_001" else 9)))
    members = [
        Member("deep"),
        Member("selective_mda"),
        Member("selective_mda", {"method.selection": "all"}),
        Member("selective_mda", {"method.selection": "pooled"}),
        Member("shallow"),
        Member("eegnet"),
        Member("deep", {"method.adaptation": "cdan"}),
        Member("shallow", {"method.adaptation": "djdan"}),
        Member("selective_mda", {}, (f"method.sources={counts}",)),
    ]
    return Study(split_of(get_config(dataset)), members)

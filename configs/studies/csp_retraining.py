"""CSP retraining (Jiang et al., 2024): within and across subjects by share of the data, with its ablations."""

from typing import Any

from jeeg.configs.csp_retraining import get_config
from jeeg.configs.studies.base import Member, Study, split_of

_SHARES = ("protocol.share=0.1,0.2,0.3,0.4,0.5,1",)
_NAME = "csp_retraining"


def get_study(dataset: str = "simulated") -> Study:
    members = []
    for protocol, share in (("within_subject", 0.3), ("unsupervised", 0.03)):
        split: dict[str, Any] = {"protocol.name": protocol}
        little = split | {"protocol.share": share}
        csp = little | {"method.variant": "csp"}
        for variant in ("fbcsp", "csp", "trcsp"):
            members.append(Member(_NAME, split | {"method.variant": variant, "train.steps": 0}, _SHARES))
            members.append(Member(_NAME, split | {"method.variant": variant}, _SHARES))
        members += [Member("fbcsp", split | {"method.classifier": kind}, _SHARES) for kind in ("lda", "svm")]
        members += [Member(name, split, _SHARES) for name in ("eegnet", "deep", "shallow", "cnn_lstm", "lmda")]
        if protocol == "unsupervised":
            members += [Member(_NAME, csp | {"train.steps": 0}), Member(_NAME, csp)]  # the shares above lack 0.03
            members += [Member(_NAME, split | {"method.adaptation": kind}) for kind in ("none", "dan", "cdan")]
        members += [Member(_NAME, csp | {"method.start": start}) for start in ("random", "frozen_filters")]
        members += [Member(_NAME, csp, ("method.filters=4,8,12",)), Member(_NAME, little, ("method.bands=2,4,6",))]
        members += [
            Member(_NAME, csp | {"method.ensemble": kind}) for kind in ("average", "adaboost", "gradient_boost")
        ]
    shared = split_of(get_config(dataset))
    if dataset == "bnci_2015_001":
        shared["data.subjects"] = tuple(range(1, 10))  # the paper leaves out the last three
    return Study(shared, members)

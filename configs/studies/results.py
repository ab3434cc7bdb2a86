"""Each method under its own protocol, beside its ablation and the baselines on the same trials."""

from typing import Any

from jeeg.configs import csp_retraining, drda, fbwada, wdan
from jeeg.configs.studies.base import Member, Study, split_of

_REFERENCES = ("csp_lda", "ea_csp_lda", "tangent_space", "jeeg")
_BASELINES = ("composite_csp", "fbcsp", "ra_mdm", "eegnet", "shallow", "deep", "lmda", "cnn_lstm", "atcnet")


def get_study(dataset: str = "simulated") -> Study:
    def beside(paper: Any, *members: Member) -> list[Member]:
        split = split_of(paper.get_config(dataset))
        return [Member(name, {**split, **values}) for name, values, _ in (*map(Member, _REFERENCES), *members)]

    members = [
        *beside(drda, *map(Member, _BASELINES), Member("drda"), Member("drda", {"preprocess.standardize": "session"})),
        *beside(csp_retraining, Member("csp_retraining"), Member("csp_retraining", {"method.adaptation": "none"})),
        *beside(
            wdan,
            Member("wdan"),
            Member("wdan", {"method.adaptation": "none"}),
            Member("selective_mda"),
            Member("selective_mda", {"method.adversarial_weight": 0.0, "method.selection": "all"}),
        ),
        *beside(fbwada, Member("fbwada"), Member("fbwada", {"method.adversary": False})),
    ]
    return Study({}, members)

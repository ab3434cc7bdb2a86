"""Every method under each protocol that it can run under, on the same trials."""

from jeeg.configs.base import base_config
from jeeg.configs.studies.base import Member, Study, split_of
from jeeg.methods import NAMES

_PROTOCOLS = ("supervised", "few_shot", "unsupervised", "zero_shot", "within_subject")
_ADAPTATIONS = ("dann", "dan", "cdan", "mcc", "djdan", "fine_tune")


def get_study(dataset: str = "simulated") -> Study:
    members = []
    for protocol in _PROTOCOLS:
        members += [Member(name, {"protocol.name": protocol}) for name in dict.fromkeys(("csp_lda", *NAMES))]
        members += [Member("shallow", {"protocol.name": protocol, "method.adaptation": kind}) for kind in _ADAPTATIONS]
    return Study(split_of(base_config("csp_lda", dataset, "supervised")), members)

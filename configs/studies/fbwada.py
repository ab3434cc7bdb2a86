"""FBWADA (Zhang et al., 2021): its baselines with 1 to 5 labelled blocks, and its ablations (Tables II to IV)."""

from jeeg.configs.fbwada import get_config
from jeeg.configs.studies.base import Member, Study, split_of


def get_study(dataset: str = "simulated") -> Study:
    keys = ("protocol.sessions", "protocol.test_sessions", "protocol.source_sessions")
    sessions = [{}, dict.fromkeys(keys, (2,))] if dataset == "bci_iv_2a" else [{}]
    blocks = ("protocol.blocks=1,2,3,4,5",)
    members = [
        Member("fbwada", {"method.source": False, "method.adversary": False}),
        Member("fbwada", {"method.adversary": False}),
        Member("fbwada", {"method.filter_bank": False}),
        *(
            Member(name, session, blocks)
            for session in sessions
            for name in ("fbwada", "csp_lda", "fbcsp", "eegnet", "shallow", "deep")
        ),
    ]
    return Study(split_of(get_config(dataset)), members)

"""Which search suits a program's size."""

from pypsa_tcsuc.methods.incumbent import Incumbent
from pypsa_tcsuc.methods.merit_order import is_large
from pypsa_tcsuc.methods.sampled_search import SampledSearcher
from pypsa_tcsuc.methods.sampling import needs_sampling
from pypsa_tcsuc.methods.search import Searcher
from pypsa_tcsuc.methods.wide_search import WideSearcher
from pypsa_tcsuc.methods.workspace import Workspace


def searcher_for(workspace: Workspace, best: Incumbent) -> Searcher:
    """The search on the whole relaxation, unless that would take minutes."""
    if is_large(workspace):
        return WideSearcher(workspace, best)
    return (SampledSearcher if needs_sampling(workspace) else Searcher)(workspace, best)

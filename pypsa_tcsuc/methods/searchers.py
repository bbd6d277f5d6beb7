"""Which search suits a program's size."""

from pypsa_tcsuc.methods.incumbent import Incumbent
from pypsa_tcsuc.methods.sampled_search import SampledSearcher
from pypsa_tcsuc.methods.sampling import can_sample
from pypsa_tcsuc.methods.search import Searcher
from pypsa_tcsuc.methods.sizes import is_large
from pypsa_tcsuc.methods.wide_search import WideSearcher
from pypsa_tcsuc.methods.workspace import Workspace

#: From so many columns the whole relaxation may take a minute, however small the grid. Scenarios
#: slow it down sooner than hours do.
_BROAD, _LONG = 60_000, 150_000


def searcher_for(workspace: Workspace, best: Incumbent) -> Searcher:
    """The search on the whole relaxation, unless that would take too long."""
    if not is_large(workspace) and workspace.size >= _BROAD and can_sample(workspace):
        return SampledSearcher(workspace, best)
    is_long = workspace.size >= _LONG and workspace.layout.is_status.any()
    return (WideSearcher if is_long or is_large(workspace) else Searcher)(workspace, best)

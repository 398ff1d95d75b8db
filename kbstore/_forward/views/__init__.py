"""All that is kept up to date besides the facts, each part behind the interface of `_forward/view.py`."""

from __future__ import annotations

from ..chainer import Chainer
from ..view import View
from .actions import ActionView
from .best import BestView
from .constraints import ConstraintView
from .cutoffs import CutoffView
from .followers import FollowerView
from .long_rules import LongRuleView
from .overlaps import OverlapView
from .partial_matches import PartialMatchView
from .possible import PossibleView
from .rollups import RollupView
from .stamps import StampView
from .totals import TotalView

VIEWS: tuple[type[View[Chainer]], ...] = (
    FollowerView,
    PartialMatchView,
    TotalView,
    BestView,
    RollupView,
    CutoffView,
    LongRuleView,
    PossibleView,
    OverlapView,
    ActionView,
    ConstraintView,
    StampView,
)
"""Each may read what those above it keep, so they hear in this order after a change and in reverse before."""

"""The figures and the printed numbers of the five papers, computed again."""

from . import _balzotti, _mccollum, _monteiro, _selvam, _seo

PAPERS = {
    "mccollum-tai": _mccollum.PAPER,
    "selvam-vianny": _selvam.PAPER,
    "seo": _seo.PAPER,
    "balzotti": _balzotti.PAPER,
    "monteiro-mazorche": _monteiro.PAPER,
}

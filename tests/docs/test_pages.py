"""The code in the README and the pages runs as it stands."""

import pytest
import yaml
from scipy import stats

import streaming_arrogance
from tests.docs.pages import PAGES, ROOT, assert_recovers, assert_shows, blocks, is_heavy, run_blocks

WITH_RENEWED_OUTPUT = ["docs/index.md", "docs/comparison.md"]


def light_blocks(page):
    return [code for code in blocks(page) if not is_heavy(code)]


@pytest.mark.parametrize("page", [page for page in PAGES if light_blocks(page)])
def test_a_pages_blocks_run_in_order(page):
    run = run_blocks(page, light_blocks(page))
    if page in WITH_RENEWED_OUTPUT:
        assert_shows(page, run.printed)


def test_the_coins_evidences_are_the_exact_ones():
    run = run_blocks("docs/comparison.md", blocks("docs/comparison.md")[:1])
    for name, prior in run.priors.items():
        assert_recovers(run.results[name], stats.betabinom.logpmf(run.heads, run.tosses, *prior), within=0.02)


def test_the_citation_is_of_this_release():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == streaming_arrogance.__version__

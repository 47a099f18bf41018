import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
import typer
from typer.testing import CliRunner

import gpovs
from gpovs import Lattice, Study
from gpovs.cli.status import report
from gpovs.errors import InputError, StorageError
from gpovs.models import IndependentNormal
from gpovs.report import write_report
from tests.effort import sized
from tests.study.kinds import KINDS, unchanged

MARKUP = "<i>$\\oops$ &amp;</i>"
SHARED = ["Progress", "Where the effort went", "Model fit", "Failures", "Details"]
HEADINGS = {
    "lattice": ["Runners-up", "Surface", *SHARED],
    "budget": ["Runners-up", *SHARED],
    "Rinott": ["Runners-up", *SHARED],
    "dynamic program": ["Runners-up", *SHARED],
    "robust": ["Runners-up", *SHARED],
    "standard": ["Closest calls", *SHARED],
    "root": ["Near the answer", *SHARED],
}


class Page(HTMLParser):
    """The texts within each kind of element, those within pictures, and what it would load."""

    def __init__(self, path):
        super().__init__()
        self.texts, self.pictured, self.links, self._tag = {}, [], [], None
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self._tag = tag
        self.texts.setdefault(tag, [])
        for link in (value for name, value in attrs if name in ("src", "href")):
            if link.startswith("data:image/svg+xml;base64,"):
                picture = ElementTree.fromstring(base64.b64decode(link.partition(",")[2]))
                self.pictured += [each.text for each in picture.iterfind(".//{*}text")]
            else:
                self.links.append(link)

    def handle_data(self, data):
        if data.strip():
            self.texts[self._tag].append(data)


@pytest.fixture
def page_of(tmp_path):
    def written(result, **options):
        write_report(result, tmp_path / "page.html", **options)
        return Page(tmp_path / "page.html")

    return written


def small(**options):
    return gpovs.select_best(lambda x, rng: x, [1, 2], direction="maximize", budget=2, **options)


@pytest.mark.parametrize(
    "kind", sized(["lattice", "budget", "robust", "standard", "root"], HEADINGS)
)
@pytest.mark.rough
def test_every_kind_of_stored_study_gets_a_self_contained_page(kind, page_of, tmp_path):
    result = KINDS[kind](unchanged, seed=0, storage=tmp_path / "run.db")
    page = page_of(Study.load(tmp_path / "run.db").result())
    assert page.texts["h2"] == HEADINGS[kind]
    assert str(result).splitlines()[0].split(":", 1)[1].strip() == page.texts["td"][0]
    assert set(result.notes) <= set(page.texts["p"])
    assert not page.links
    assert "script" not in page.texts


@pytest.mark.parametrize("space", [Lattice({"a": (0, 9)}), ["a", "b", "c"]], ids=repr)
@pytest.mark.rough
def test_one_result_is_enough(space, page_of):
    study = Study(space, direction="minimize", seed=0)
    study.tell(study.ask(2)[0], 1.5)
    page = page_of(study.result())
    assert "Still without a result" in page.texts["p"][0]
    assert "–" in page.texts["td"]
    assert not {"nan", "inf"} & set(" ".join(page.texts["td"]).split())


def test_a_prior_alone_has_no_progress_or_effort(page_of):
    prior = IndependentNormal(2, mean=[0, 1], variance=1, noise=1)
    page = page_of(Study(["a", "b"], direction="maximize", model=prior).result())
    assert page.texts["h2"] == ["Runners-up", "Model fit", "Failures", "Details"]


@pytest.mark.rough
def test_a_users_words_stay_text_in_the_page_and_its_pictures(page_of):
    def simulate(x, rng):
        if x[MARKUP] == "broken":
            raise RuntimeError(MARKUP)
        return {f"y{MARKUP}": x["n"] + rng.normal()}

    space = Lattice({MARKUP: ["$^$", "先\x00", "broken"], "n": (0, 3)})
    result = gpovs.minimize(simulate, space, budget=12, seed=0)
    page = page_of(result, title=MARKUP)
    assert "i" not in page.texts
    assert page.texts["h1"] == [MARKUP]
    assert f"RuntimeError: {MARKUP}" in page.texts["td"]
    assert {MARKUP, f"y{MARKUP}", "$^$", "先 ", "failed"} <= set(page.pictured)


def test_failures_are_counted_by_reason_with_their_places(page_of):
    study = Study(["a", "b"], direction="maximize", seed=0, retries=0)
    first, second, third, fourth = study.ask(4)
    for job, outcome in [(first, OSError("full")), (second, 1.0), (fourth, KeyError(7))]:
        study.tell(job, outcome)
    study.tell(third, OSError("full"))
    assert page_of(study.result()).texts["td"][-8:] == [
        *("OSError: full", repr(first.x), "2", "2"),
        *("KeyError: 7", repr(fourth.x), "1", "1"),
    ]


def test_the_page_stays_small_for_many_alternatives(page_of, tmp_path):
    study = Study(range(1000), direction="maximize", seed=0, policy="equal")
    result = study.run(lambda x, rng, size: rng.normal(x, 9, size), budget=5000, vectorized=True)
    assert "12 of the 1,000 in result.ranking." in page_of(result).texts["caption"]
    assert (tmp_path / "page.html").stat().st_size < 300_000


def command(*arguments):
    app = typer.Typer()
    app.command()(report)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_the_command_saves_beside_the_study_and_replaces_its_own_page(tmp_path):
    small(storage=tmp_path / "run.db")
    write_report(small(), tmp_path / "run.html", title="earlier")
    assert command(tmp_path / "run.db").output == f"Saved {tmp_path / 'run.html'}\n"
    assert Page(tmp_path / "run.html").texts["h1"] == ["run.db"]


@pytest.mark.parametrize("name", ["run.db", "notes.html"])
def test_the_command_overwrites_nothing_else(name, tmp_path):
    small(storage=tmp_path / "run.db")
    (tmp_path / "notes.html").write_text("<p>mine</p>")
    before = (tmp_path / name).read_bytes()
    with pytest.raises(InputError, match="not a report"):
        command(tmp_path / "run.db", "--out", tmp_path / name)
    assert (tmp_path / name).read_bytes() == before


def test_a_missing_study_or_folder_is_named(tmp_path):
    with pytest.raises(StorageError, match=r"no study in .*run\.db"):
        command(tmp_path / "run.db")
    with pytest.raises(InputError, match="folder that exists"):
        write_report(small(), tmp_path / "nowhere" / "page.html")

"""The manual's examples, links and list of keys."""

import doctest
import inspect
import re
import shlex
import shutil
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scenes import ROOT, delayed, noise
from scipy.constants import speed_of_light
from scipy.io import wavfile

import toa_cli
from toa_cli.api.runs import Prepared
from toa_cli.config.compose import compose_config
from toa_cli.config.jobs import plan

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
TEXT = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)


def blocks(language, text=TEXT):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def commands(text=TEXT):
    lines = (line for block in blocks("sh", text) for line in block.splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("toa ")]


@pytest.mark.parametrize("code", [code for code in blocks("python") if "import toa_cli" in code])
def test_the_python_examples_run(code, tmp_path, monkeypatch):
    if "sionna" in code:
        pytest.importorskip("sionna.rt")
    monkeypatch.chdir(tmp_path)
    exec(code, {})


def test_the_readmes_examples_turn_recordings_into_a_position(toa):
    preamble, rate_hz, tag = toa_cli.Signal().waveform(), 20_000_000, np.array([120, 70])
    np.save("preamble.npy", preamble)
    places = np.array([[0, 0], [300, 0], [300, 200], [0, 200], [150, 260]])
    files = [f"rx{number}.wav" for number in range(len(places))]
    for seed, (file, place) in enumerate(zip(files, places, strict=True)):
        delay = 400 + np.linalg.norm(place - tag) / speed_of_light * rate_hz
        samples = delayed(preamble / preamble.std(), delay, 2000) + 0.05 * noise(seed, 2000)
        wavfile.write(file, rate_hz, np.c_[samples.real, samples.imag].astype("f4"))
    anchors = pd.DataFrame(places, columns=["x_m", "y_m"]).assign(anchor=files, file=files)
    anchors.to_csv("anchors.csv", index=False)
    *_, estimate, locate = commands(PAGES[0].read_text(encoding="utf-8"))
    assert toa(estimate[0], *sorted(Path().glob(estimate[1])), *estimate[2:])[0] == 0
    assert toa(*locate)[0] == 0
    (fix,) = pd.read_csv("fixes.csv").itertuples()
    assert ([fix.x_m, fix.y_m], fix.status) == (pytest.approx(tag, abs=0.5), "ok")


def test_the_run_examples_pass_every_check(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    for folder in ("my_configs", "runs/j25"):
        Path(folder).mkdir(parents=True)
    Path("my_configs/jammers.yaml").write_text(next(b for b in blocks("yaml") if "jammers" in b))
    pd.DataFrame({"snr_db": [25], "j_max": [10]}).to_csv("runs/j25/resolvability.csv")
    runs = [w[1:] for w in commands() if w[0] == "run" and "dataset.path" not in " ".join(w)]
    assert len(runs) > 5
    for words in runs:
        folder = Path(words[1]) if words[0] == "--config-dir" else None
        planned = plan([word for word in words if "=" in word], "-m" in words, folder)
        Prepared.of(planned[0].config if isinstance(planned, list) else planned)


@pytest.mark.parametrize("page", [*PAGES, *TUTORIALS], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_key_and_public_name_is_documented():
    values = compose_config([]).values
    keys = [
        f"{key}.{inner}".rstrip(".")
        for key, value in values.items()
        for inner in (value if value and isinstance(value, dict) and key != "methods" else [""])
    ]
    names = (*keys, *toa_cli.__all__)
    assert [name for name in names if not re.search(rf"[`.]{re.escape(name)}[`=(]", TEXT)] == []


def test_the_index_lists_every_page():
    index = (ROOT / "docs" / "README.md").read_text(encoding="utf-8")
    pages = [page.relative_to(ROOT / "docs").as_posix() for page in (*PAGES[2:], *TUTORIALS)]
    assert [page for page in pages if f"({page})" not in index] == ["README.md"]


@pytest.mark.parametrize("name", [*toa_cli.__all__, "jax.score", "jax.delay"])
def test_every_public_function_has_an_example_that_runs(name, tmp_path, monkeypatch):
    public = attrgetter(name)(toa_cli)
    if name == "from_sionna":
        pytest.importorskip("sionna.rt")
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(public) or "", {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert not failed and (attempted or not inspect.isroutine(public))

"""Pickles from every release open, whole, and new ones name only public paths."""

import copy
import io
import json
import pickle

import pytest

from entrosketch import Summary
from entrosketch.questions.summary import groups_of
from tests.release.picklable import contents, objects
from tests.support import ROOT

GOLDEN = sorted(ROOT.glob("tests/golden/pickles-*/*.pickle"))
WITHOUT_LABEL_SKETCHES = ("pickles-0.1.0", "pickles-0.2.0")
PUBLIC = {f"entrosketch{suffix}" for suffix in ("", ".theory", ".monitor", ".spikes", ".spark")}


@pytest.fixture(scope="module")
def fresh():
    return objects()


def cut_to(now, then):
    """`now`, less the fields that have been added since `then`."""
    if isinstance(then, dict):
        return {name: cut_to(now[name], inner) for name, inner in then.items()}
    if isinstance(then, list):
        return [cut_to(*pair) for pair in zip(now, then, strict=True)]
    return now


@pytest.mark.parametrize("path", GOLDEN, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_pickle_opens(path, fresh):
    opened, held = (
        pickle.loads(path.read_bytes()),
        json.loads(path.with_suffix(".json").read_text()),
    )
    assert type(opened) is type(fresh[path.stem])
    assert cut_to(contents(opened), held) == held
    if isinstance(opened, Summary):
        expected = copy.deepcopy(fresh[path.stem])
        if path.parent.name in WITHOUT_LABEL_SKETCHES:
            for sketches in groups_of(expected).by_label:
                sketches.drop()
        assert list(opened.answers()) == list(expected.answers())
    if hasattr(opened, "to_dict"):
        assert opened.to_dict().keys() == fresh[path.stem].to_dict().keys()


class PublicUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        if module.startswith("entrosketch"):
            assert module in PUBLIC
            assert not name.startswith("_")
        return super().find_class(module, name)


@pytest.mark.parametrize("name", sorted({path.stem for path in GOLDEN}))
def test_a_new_pickle_names_only_public_paths(name, fresh):
    opened = PublicUnpickler(io.BytesIO(pickle.dumps(fresh[name]))).load()
    assert contents(opened) == contents(fresh[name])

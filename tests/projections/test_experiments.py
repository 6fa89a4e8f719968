import json

import numpy as np
import pytest
from scipy import stats

from entrosketch import InputError
from experiments.paper import symmetric, vectors
from experiments.paper.__main__ import main
from tests.support import shared


def test_generated_vectors_match_the_papers_table():
    for vector in vectors.generated():
        sparsity, entropy = vectors.TABLE[vector.word]
        assert len(set(vector.documents)) / 2**16 == pytest.approx(sparsity, abs=1e-5)
        assert vector.entropy() == pytest.approx(entropy, abs=5e-4)


@pytest.mark.parametrize("delta", [0.2, 1e-16])
def test_the_symmetric_baseline_is_unbiased_with_its_known_variance(delta):
    vector = vectors.Vector("w", np.arange(20), np.arange(1.0, 21))
    x = symmetric.project([vector], [delta], 200_000, seed=0).reshape(-1, 100)
    errors = np.exp(symmetric.log_moment(x, delta)) / (vector.counts ** (1 - delta)).sum() - 1
    assert abs(errors.mean()) < 4 * stats.sem(errors)
    assert abs(np.mean(errors**2) - symmetric.variance(delta, 100)) < 4 * stats.sem(errors**2)


def test_real_vectors_are_read():
    read = {v.word: len(v.counts) for v in vectors.read(str(shared("data/text/word_vectors.csv")))}
    assert (len(read), read["twist"], read["a"]) == (8, 64, 6499)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [("a,1,2\na,2,-1\n", "line 3"), ("a,1,2\na,1,3\n", "under two"), ("a,1,2\na,2,\n", "line 3")],
)
def test_unusable_vectors_are_refused(tmp_path, rows, cause):
    (tmp_path / "v.csv").write_text("word,document,count\n" + rows)
    with pytest.raises(InputError, match=cause):
        vectors.read(str(tmp_path / "v.csv"))


@pytest.mark.slow
def test_one_command_draws_every_figure_from_a_users_file(tmp_path):
    rows = "".join(f"{word},d{n},{n % 3 + 1}\n" for word in ("$^$", "b") for n in range(30))
    (tmp_path / "v.csv").write_text("word,document,count\n" + rows + ",,\nb,d0,4\n")
    main(["--quick", "--vectors", str(tmp_path / "v.csv"), "--output", str(tmp_path)])
    names = {path.stem.removeprefix("paper-") for path in tmp_path.glob("*.png")}
    assert names == {"cdf", "tail-constants", "moments", "entropy-1", "cost"}
    recorded = json.loads((tmp_path / "entropies.json").read_text())
    counts = [5] + [n % 3 + 1 for n in range(1, 30)]
    assert recorded["documents_and_entropy"]["b"] == [
        30,
        pytest.approx(stats.entropy(counts), 1e-4),
    ]
    errors = recorded["normalised_mse"]["b"]
    assert errors["power"]["10"][-1] < errors["geometric"]["10"][-1] < errors["symmetric"]["10"][-1]

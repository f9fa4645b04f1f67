import pytest

import symdeg as sd
from symdeg.checks.claims import check_claims, read_claims
from symdeg.models.laws import Gamma, Normal
from symdeg.models.text import parse_model, parse_params, parse_threshold

HEADER = "model,threshold,quantity,at,claimed,params\n"
GAMMA, IG = sd.GammaProcess(28.8, 14.1), sd.InverseGaussianProcess(2, 5e7)
MODELS = [
    sd.GammaProcess(28.8, 14.1, clock=sd.PowerLaw(1.4)),
    0.2 * sd.GammaProcess(10, Gamma(2, 1)) + 0.8 * IG,
    sd.InverseGaussianProcess(1 / Normal(0.5, 0.1), 70),
    sd.Mixture([GAMMA, IG], [0.3, 0.7]),
    sd.WienerProcess(-1, 2, noise=0.1),
    sd.CompoundPoissonProcess(3, Gamma(1, 2)),
    sd.LevyProcess("a*log(1 + w/b)"),
    sd.RandomRate(Gamma(20, 10)),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_model_is_read_back_from_its_text(model):
    assert parse_model(repr(model)) == model


def test_short_forms():
    assert parse_model("gamma(shape=28.8, rate=14.1)") == GAMMA
    assert parse_model(" ig ") == sd.InverseGaussianProcess()
    assert parse_model("gamma*w + lambda*sqrt(w)").subs(parse_params("lambda=2, gamma=1/4")).params == {
        "gamma": 0.25,
        "lambda": 2,
    }
    assert (parse_threshold("1e+1"), parse_threshold("normal(10, sd=1)")) == (10, Normal(10, 1))


@pytest.mark.parametrize(
    "text",
    [
        *("", "gama", "gamma(1, 2", "gamma(1, 2, 3)", "gamma(size=1, rate=2)", "gamma(rate=1, rate=2)", "ig(,)", None),
        *("Normal(1, 2)", "ig + 3", "ig(1, 2)*ig(1, 2)", "ig(1, 2) - ig(1, 2)", "ig([1], 2)", "Mixture(3)"),
        *("len([w])", "ig(1, 2).simulate([1])", "(" * 500 + "w" + ")" * 500, "w+" * 3000, "ig(9**9**9, 1)"),
    ],
    ids=lambda text: str(text)[:30],
)
def test_bad_text_gets_our_error(text):
    with pytest.raises(sd.ModelError):
        parse_model(text)


def test_claims_keep_their_digits(tmp_path):
    file = tmp_path / "claims.csv"
    file.write_text(HEADER + '"gamma(1, 1)",1,cdf,1,0.368\n\na*log(1+w/b),1,cdf,1,0.3680,"a=1, b=1"\n', "utf-8-sig")
    claims = read_claims(file)
    assert [(claim.claimed, claim.row) for claim in claims] == [("0.368", 2), ("0.3680", 4)]
    assert [check.verdict for check in check_claims(claims)] == ["ok", "failed"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "column 'model'"),
        (HEADER, "no claims"),
        (HEADER + "gamma(1, 1),1,cdf,1,0.3,,\n", "Row 2.*Quote"),
        (HEADER + "gamma,1,cdf,soon,0.3\n", "Row 2.*soon"),
        (HEADER + "gamma,1,cdf,1,\n", "Row 2.*claim"),
        (HEADER + "gamma,1,cdf,1,0.3\n", "Row 2.*needs a number"),
    ],
)
def test_a_bad_file_is_refused_by_row(tmp_path, text, message):
    (tmp_path / "claims.csv").write_text(text)
    with pytest.raises(sd.SymdegError, match=message):
        check_claims(tmp_path / "claims.csv")
    with pytest.raises(sd.DataError, match="Can't open"):
        read_claims(tmp_path / "absent.csv")

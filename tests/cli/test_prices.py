"""`weakform price`: its flags, and files of contracts as spreadsheets save them."""

import csv
import io
import json
import math
import shlex

import pytest
from samples import python
from typer.testing import CliRunner

import weakform as wf
from weakform.cli.app import app

CALL, PUT = 10.450583572, 5.573526022
MARKET = "--spot 100 --strike 100 --maturity 1 --rate 0.05 --vol 0.2"
HEAD = "id,kind,spot,strike,maturity,rate,volatility"
BOOK = f"{HEAD}\nMüller,call,100,100,1,0.05,0.2\nb,put,1000.0,1000,1,0.05,0.2\n"


def run(flags):
    result = CliRunner().invoke(app, ["price", *shlex.split(flags)])
    if result.exception and not isinstance(result.exception, wf.WeakformError):
        raise result.exception
    return result


def priced(tmp_path, content, flags=""):
    """The rows that are written, and the error if there is one."""
    source, target = tmp_path / "book.csv", tmp_path / "prices.csv"
    source.write_bytes(content if isinstance(content, bytes) else content.encode())
    error = run(f"'{source}' -o '{target}' {flags}").exception
    text = target.read_text("utf-8") if target.exists() else ""
    return list(csv.DictReader(io.StringIO(text))), str(error or "")


def values(rows):
    return [float(row["value"] or "nan") for row in rows]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (f"{MARKET} --merton 1 -0.1 0.15", 12.761288594),
        (
            f"{MARKET} --maturity 0.25 --kou 0.1 0.3445 3.0465 3.0775".replace("0.2 ", "0.15 "),
            3.97347885,
        ),
        (
            "--spot 100 --strike 100 --maturity 1 --rate 0.06 --vol 0.3 --cash-dividend 0.5:7",
            11.106242463,
        ),
        (
            MARKET.replace("--spot 100", "--spot 250")
            + " --proportional-dividend 0.1:0.2 --proportional-dividend 0.7=50%",
            CALL,
        ),
        (
            "--kind put --spot 100 --strike 110 --rate 0.1 --vol 0.2 --maturity 1"
            " --dates '10 even'",
            10.47952,
        ),
        (
            "--kind put --spot 100 --strike 110 --rate 0.1 --vol 0.2"
            " --dates .1,.2,.3,.4,.5 --dates '.6 .7 .8 .9 1'",
            10.47952,
        ),
        (
            "--spot 100 --strike 100 --maturity 0.25 --rate 0.1 --vol 0.25 --lower 80 --upper 120",
            2.638712883,
        ),
        (
            "--spot 100 --strike 100 --maturity 0.5 --rate 0.1 --vol 0.2 --barrier 95"
            " --knock down-out --monitoring '25 even'",
            6.63156,
        ),
        ("--style asian --spot 2 --strike 2 --maturity 1 --rate 0.05 --vol 0.5", 0.2464156905),
        (
            "--spot 100 --strike 100 --maturity 1 --rate 0.03 --heston 0.0225 2 0.0225 0.25 -0.5",
            7.379832496,
        ),
        (
            "--kind put --on max --spot 35 --spot 25 --strike 40 --maturity 0.5"
            " --rate 0.05 --vol 0.3 --vol 0.3 --correlation 0.3 --tol 1e-4",
            5.2454729,
        ),
    ],
)
def test_flags(flags, expected):
    assert json.loads(run(f"{flags} --json").stdout)["value"] == pytest.approx(expected, rel=1e-5)


def test_chain_and_market_price():
    record = json.loads(run(f"{MARKET} --strike 0.001 --json").stdout)
    expected = [CALL, 100 - 0.001 * math.exp(-0.05)]
    assert record["value"] == pytest.approx(expected) and record["closed_form"] == pytest.approx(
        expected
    )
    flags = MARKET.replace("--vol 0.2", f"--market-price {CALL}")
    record = json.loads(run(f"{flags} --json").stdout)
    assert [record["implied_volatility"], record["vega"]] == pytest.approx([0.2, 37.524], rel=1e-5)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (MARKET.replace("--rate 0.05", ""), "needs --rate"),
        (
            f"{MARKET} --style american --barrier 90",
            "--barrier does not apply to a contract of the style american",
        ),
        (f"{MARKET} --lower 90", "double-barrier needs --upper"),
        (f"{MARKET} --merton 1 0 0.1 --cash-dividend 0.5:1", "does not apply to the model merton"),
        (f"{MARKET} --heston 0.04 1 0.04 0.3 0", "--volatility does not apply to the model heston"),
        (f"{MARKET} --style asian --cash-dividend 0.5:1", "Asian cannot be priced"),
        (f"{MARKET} --dates 0.5", "must be the maturity"),
        (f"{MARKET} --cash-dividend 7", "not a time and an amount"),
        (f"{MARKET} --spot 90", "once for each asset"),
        (f"{MARKET} -o out.csv", "go with a file"),
    ],
)
def test_flags_that_do_not_fit(flags, message):
    assert message in str(run(flags).exception)


@pytest.mark.parametrize(
    "content",
    [
        BOOK,
        BOOK.replace("\n", "\r\n").encode("utf-8-sig"),
        BOOK.replace(",", "\t").encode("utf-16"),
        BOOK.replace(",", ";").replace(".", ",").replace("\n", "\r").encode("cp1252"),
        BOOK.replace(",", "|").replace("1000.0", "1 000.0"),
        BOOK.replace("1000.0,1000", '"$1,000.00","1,000"').replace("0.05,0.2", "5%,20 %"),
        BOOK.replace(",", ";").replace(".", ",").replace("1000,0;1000", "1.000,0 €;1.000"),
        BOOK.replace("0.05,0.2", '"0,05","0,2"').replace("1000.0", "1E+03"),
        "sep=,\nBook of 2 options, at spot,,\n,,,\n" + BOOK.replace("\n", ",,\n\n,,,,\n") + "# end",
        BOOK.replace(
            HEAD, "id, Call/Put, SPOT (EUR), Strike Price, Expiry [years], r, Vol"
        ).replace("put,", "P,"),
        BOOK.replace("rate,volatility", "Rate (%),Volatility %").replace("0.05,0.2", "5,20"),
        BOOK.replace("\nb,", f"\n{HEAD}\nb,").replace("call", '"CALL" '),
    ],
    ids=range(12),
)
def test_file_as_spreadsheets_save_it(content, tmp_path):
    rows, error = priced(tmp_path, content)
    assert not error and values(rows) == pytest.approx([CALL, 10 * PUT], rel=1e-6)
    assert rows[0]["id"] == "Müller" and float(rows[0]["delta"]) == pytest.approx(
        0.636831, rel=1e-5
    )


def test_file_of_every_kind_with_flags_for_what_it_lacks(tmp_path):
    content = (
        "style;kind;spot;strike;maturity;rate;vol;cash_dividends;dates;barrier;knock;rebate;"
        "intensity;jump_mean;jump_deviation;v0;kappa;theta;xi;rho;market_price\n"
        "European;;100;100;1;0,06;0,3;0,5: 7;;;;0\n"
        ";put;100;110;;0,1;0,2;;0,1 0,2 0,3 0,4 0,5 0,6 0,7 0,8 0,9 1\n"
        ";;100;100;1;;0,2;;;90;Down-and-Out\n"
        ";;100;100;1;;0,2;;;;;;1;(0,1);0,15\n"
        ";;100;100;1;0,03;;;;;;;;;;0,0225;2;0,0225;0,25;-0,5\n"
        "american;put;175;175;0,25;0,04;;;;;;;;;;;;;;;9,6979805\n"
    )
    rows, error = priced(tmp_path, content, "--kind call --rate 0.05")
    expected = [11.106242463, 10.47952, 8.66547, 12.761288594, 7.379832496, 9.6979805]
    assert not error and values(rows) == pytest.approx(expected, rel=1e-5)
    assert float(rows[5]["implied_volatility"]) == pytest.approx(0.3, rel=1e-5)
    assert rows[4]["heston_rho"] == "-0,5" and float(rows[4]["rho"]) > 10


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("x,call,100,100,1,0.05,-0.2", "volatility must be positive"),
        ("x,call,100,100,1,0.05,20", "Write 20% for 0.2"),
        ("x,call,100,100,1,5,0.2", "Write 5% for 0.05"),
        ("x,call,100,100,1,$0.50,0.2", "must not be an amount of money"),
        ("x,call,100,100,2031-06-20,0.05,0.2", "not a time in years"),
        ("x,call,100,100,47000,0.05,0.2", "not a time in years"),
        ("x,call,#N/A,100,1,0.05,0.2", "column spot: '#N/A' is not a number"),
        ("x,call,100,1_00,1,0.05,0.2", "'1_00' is not a number"),
        ("x,,100,100,1,0.05,0.2", "needs 'kind'"),
        ("x,call,100,100,1,0,05,0,2", "9 cells under 7 headings"),
        ('"x,call,100,100,1,0.05,0.2', "quote is not closed"),
    ],
)
def test_bad_row_is_named_and_the_others_are_priced(row, message, tmp_path):
    rows, error = priced(tmp_path, BOOK.replace("\nb,", f"\n{row}\nb,"))
    assert values(rows) == pytest.approx([CALL, math.nan, 10 * PUT], rel=1e-6, nan_ok=True)
    assert message in rows[1]["message"] and "1 of the 3 contracts" in error


def test_number_that_could_be_read_in_two_ways(tmp_path):
    content = "kind;spot;strike;maturity;rate;vol\ncall;1,000;1,000;1;5%;20%\n"
    assert "may be 1 or 1000" in priced(tmp_path, content)[0][0]["message"]
    for decimal, size in ((".", 10), (",", 0.01)):
        rows, _ = priced(tmp_path, content, f"--decimal {decimal}")
        assert values(rows) == pytest.approx([size * CALL], rel=1e-6)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04\x14\x00\x06\x00", "Save it as CSV"),
        ("", "no header"),
        (BOOK.split("\n", 1)[1], "no header"),
        (HEAD, "no contract below the header in line 1"),
        (BOOK.replace("id,", "vol,"), "'vol' and 'volatility' both give"),
        (BOOK.replace("id,", "divident,"), "Call it dividend"),
        (BOOK.replace("id,", "Barrier at,"), "Call it barrier"),
        (BOOK.replace("maturity", "maturity (days)"), "unit that is not understood"),
    ],
)
def test_file_that_cannot_be_read(content, message, tmp_path):
    rows, error = priced(tmp_path, content)
    assert not rows and message in error


def test_text_that_is_copied_cannot_become_a_formula(tmp_path):
    texts = ["=1+1", "+cmd", "-2+3", "@SUM(A1)", " \t=A1", "a;=A1", "-0.5"]
    lines = "".join(f'"{text}",call,100,100,1,0.05,0.2\n' for text in texts)
    rows, _ = priced(tmp_path, f"={HEAD}\n{lines}=x,=y\n")
    expected = ["'=1+1", "'+cmd", "'-2+3", "'@SUM(A1)", "'=A1", "a;'=A1", "-0.5", "'=x"]
    assert [row["'=id"] for row in rows] == expected and rows[-1]["kind"] == "'=y"


def test_output_in_the_format_of_the_input_and_never_over_it(tmp_path):
    priced(tmp_path, BOOK.replace(",", ";").replace(".", ","), "--same-format")
    assert ";0,2;10,45058" in (tmp_path / "prices.csv").read_text("utf-8-sig")
    book = tmp_path / "book.csv"
    assert "would replace" in str(run(f"'{book}' -o '{book}'").exception)
    rows, error = priced(tmp_path, (tmp_path / "prices.csv").read_bytes())
    assert not error and rows[0]["input_value"].startswith("10,45058")


def test_progress_lines_and_exit_status(tmp_path):
    (tmp_path / "book.csv").write_text(
        f"Title\n\n{HEAD}\na,call,100,100,1,0.05,0.2\nb,cal,1,1,1,0,1\n"
    )
    done = python("-m", "weakform", "price", "book.csv", "--progress", cwd=tmp_path)
    assert done.returncode == 2 and "Line 5: kind must be" in done.stderr and "100%" in done.stderr
    assert values(csv.DictReader(io.StringIO(done.stdout)))[0] == pytest.approx(CALL)

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rbc_mpi
from rbc_mpi import InputError, load_case
from rbc_mpi.settings.reader import Document
from rbc_mpi.settings.sections import validate
from rbc_mpi.study.settings import Study

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("membrane:\n  kapa: 5", r"line 2: membrane\.kapa: unknown key; did you mean 'kappa'"),
        ("kappa: 5", r"line 1: kappa: unknown key; 'kappa' belongs under 'membrane'"),
        ("links:\n  p: 0.5\n  p: 0.6", r"line 3: links\.p: repeated key \(first on line 2\)"),
        ("membrane: {kappa: 5 um}", r"membrane\.kappa: wrong unit 'um'.*kT"),
        ("membrane: {kappa: 5 blips}", r"membrane\.kappa: unknown unit"),
        ("membrane: {kappa: 1 J**9**9**9}", r"membrane\.kappa: unknown unit"),
        ("membrane: {kappa: -1}", r"membrane\.kappa: must be greater"),
        ("membrane: {kappa: .nan}", r"membrane\.kappa: expected a number"),
        ("membrane: {kappa: 1e999}", r"membrane\.kappa: must be finite"),
        ("membrane:\n  kappa: 4,8", r"membrane\.kappa: '4,8' has a comma"),
        ("membrane:\n  kapa:", r"membrane\.kapa: unknown key"),
        ("membrane: 5", r"membrane: expected a section"),
        ("links: {p: 1.2}", r"links\.p: must be less than or equal to 1"),
        ("links: {p: yes}", r"links\.p: expected a number"),
        ("network: {columns: 8.5}", r"network\.columns: expected a whole number"),
        ("network: {lattice: cubic}", r"network\.lattice: must be 'hexagonal' or 'square'"),
        ("network:\n  rows: 7", r"line 2: network\.rows: must be even"),
        ("method: fmc\nlinks:\n  k_d: 10", r"line 3: links\.k_d: method fmc needs frozen links"),
        ("sampling:\n  time_step: 10 ms", r"line 2: sampling\.time_step: 0.01 s is unstable"),
        ("scheme: paper\nsampling: {time_step: 1 us}", r"sampling\.time_step: .* unstable"),
        ("network: {columns: 1e5, rows: 1e5}", r"network\.columns: .* GB of memory"),
        ("sampling: {grid: [99999, 99999]}", r"sampling\.grid: .* GB of memory"),
        ("links: {p: 0.5, k_d: 1e-9}", r"sampling\.max_steps: each replica needs at least"),
        ("temperature: 37", r"temperature: 37 K .* '37 degC'"),
        ("network: {defects: 0.01}", r"network\.defects: they come in fours"),
        ("links: [1,\n", r"line 2: not valid YAML"),
        (
            f"links: {{schedule: [{'{time: 0, p: 1, k_d: 0}, ' * 300}]}}",
            "300, and the limit is 200",
        ),
        (f"record: {{times: {list(range(2001))}}}", r"record\.times: has too many entries: 2001"),
        ("sampling: {grid: [8, 8, 8]}", r"sampling\.grid: has too many entries: 3, and the limit"),
        ("sampling: {grid: 8}", r"sampling\.grid: must be a list"),
        (
            "links: {rate_table: {reach: 1, breaking: [1], rejoining: []}}",
            "breaking: has too few entries: 1, and it needs at least 2\n.*rejoining: has too few",
        ),
        ("just words", r"expected lines of the form"),
    ],
    ids=lambda text: text[:50],
)
def test_bad_input_is_named_before_any_work(tmp_path, text, message):
    (tmp_path / "case.yaml").write_text(text)
    with pytest.raises(InputError, match=rf"case\.yaml.*{message}"):
        rbc_mpi.run(tmp_path / "case.yaml", tmp_path / "out.h5")
    assert [path.name for path in tmp_path.iterdir()] == ["case.yaml"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"samples_label": "x" * 201}, "has too many characters: 201, and the limit is 200"),
        ({"rivals": [{"name": "x" * 61}]}, "name: is empty or too long"),
        ({"sweeps": [{"name": "a", "vary": {"links.p": []}}]}, "too few entries: 0"),
        ({"atp_pair": list("abc")}, "too many entries: 3, and the limit is 2"),
        ({"boxes": [{"rows": 7}]}, "^boxes.0.rows: must be even[^\n]*$"),
    ],
)
def test_a_studys_limits_of_length(settings, message):
    with pytest.raises(InputError, match=message):
        validate(Study, Document(settings))


def test_units_convert_at_the_cases_temperature():
    membrane = {"kappa": "2e-19 J", "viscosity": "6 mPa s", "tension": "1e-6 N/m"}
    for temperature, kelvin in [(300, 300), ("37 °C", 310.15)]:
        found = load_case({"temperature": temperature, "membrane": membrane}).membrane
        kt = 1.380649e-23 * kelvin
        assert found.kappa == pytest.approx(2e-19 / kt)
        assert found.viscosity == pytest.approx(6e-3 * 1e-18 / kt)
        assert found.tension == pytest.approx(1e-6 * 1e-12 / kt)


values = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=12),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner),
    max_leaves=4,
)


@given(st.sampled_from(sorted(rbc_mpi.Case().settings())), values)
def test_any_value_is_taken_or_refused_by_name(key, value):
    *section, name = key.split(".")
    try:
        case = load_case({section[0]: {name: value}} if section else {name: value})
    except InputError as error:
        assert name in str(error)
    else:
        assert load_case(case.model_dump(mode="json")) == case

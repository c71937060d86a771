import pytest

from crossdock_core.errors import UsageError
from crossdock_core.inputs.settings import load_settings


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "crossdock.toml"


def test_flags_win_over_variables_over_the_file_over_the_published_plan(config, monkeypatch):
    config.write_text('horizon_days = 1\nhistory_days = 1\nkeep_days = 1\nby = "region, family"')
    for name in ("HORIZON_DAYS", "HISTORY_DAYS", "PORT"):
        monkeypatch.setenv(f"CROSSDOCK_{name}", "2")
    settings = load_settings(horizon_days=3, policy=None)
    assert (settings.horizon_days, settings.history_days, settings.keep_days) == (3, 2, 1)
    rules = settings.rules({"by": "warehouse", "policy": "tailored"})
    assert (rules.by, rules.policy) == ("family,region", "tailored")


@pytest.mark.parametrize(
    ("content", "text"),
    [
        ("horizon = 3", "crossdock.toml: horizon: no such setting; did you mean horizon_days"),
        ("database = 'postgresql://u:sesame@h'", "did you mean database_url"),
        ("jump_factor = 0.5", "above 1"),
        ("timezone = 'Mars'", "not a time zone"),
        ("[inputs.sale]", "no input 'sale'"),
        ("[inputs.sales.columns]\nQty = 'quantity'", "our name first"),
        ("by = ", "Cannot read crossdock.toml"),
    ],
)
def test_a_wrong_setting_is_named_but_not_repeated(config, content, text):
    config.write_text(content)
    with pytest.raises(UsageError, match=text) as error:
        load_settings()
    assert "sesame" not in str(error.value)


def test_a_misspelt_variable_is_an_error(monkeypatch):
    monkeypatch.setenv("CROSSDOCK_DATABSE_URL", "postgresql://")
    with pytest.raises(UsageError, match="did you mean CROSSDOCK_DATABASE_URL"):
        load_settings()

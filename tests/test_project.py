"""The manual and the layout stay true."""

import ast
import graphlib
import re
import tomllib

import psycopg
import sqlalchemy

import crossdock_core
from crossdock_core.db.queries import _all as queries
from crossdock_core.inputs.settings import Settings, load_settings
from crossdock_core.inputs.template import column_guide
from crossdock_flows.cli import app
from support.chains import ROOT, day, tiny

PAGES = {page.name: page.read_text() for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}
BASE = ["errors", "compiled", "arrays", "dates", "progress", "frames", "findings"]
ROOMS = ["model", "fixed_point", "inputs", "demand", "schedule", "stock", "policy", "orders"]
LAYERS = [*BASE, *ROOMS, "pipeline", "analysis", "api", "db", "desk", "report"]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.S)


def imports(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


MODULES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts): set(imports(file))
    for file in (ROOT / "crossdock_core").rglob("*.py")
    if file.name != "__init__.py"
}


def test_imports_run_one_way():
    for module, names in MODULES.items():
        layer = module.split(".")[1]
        later = LAYERS[LAYERS.index(layer) + 1 :]
        forbidden = ["prefect", "crossdock_flows", *(f"crossdock_core.{name}." for name in later)]
        forbidden += ["psycopg", "sqlalchemy", "adbc"] * (layer not in ("db", "desk"))
        assert not [name for name in names if name.startswith(tuple(forbidden))], module


def test_no_modules_import_each_other_in_a_circle():
    graph = {
        module: {each for name in names for each in (name, name.rpartition(".")[0])} & {*MODULES}
        for module, names in MODULES.items()
    }
    assert {*graphlib.TopologicalSorter(graph).static_order()} == {*MODULES}


def test_the_files_that_the_architecture_page_names_exist():
    for path in re.findall(r"`(\w+/[\w/.]+)`", PAGES["architecture.md"]):
        assert (ROOT / path).exists() or (ROOT / "crossdock_core" / path).exists(), path


def test_every_named_query_is_used():
    code = "".join(
        file.read_text()
        for folder in ("crossdock_core", "flows")
        for file in (ROOT / folder).rglob("*.py")
    )
    built = ("previous_", "replace_")  # from a table's name
    assert not [
        name for name in queries() if f'"{name}"' not in code and not name.startswith(built)
    ]


def test_every_named_query_says_what_it_is_for():
    for file in (ROOT / "sql/queries").iterdir():
        assert not re.findall(r"-- name: (\w+)\n(?!-- [A-Z])", file.read_text())


def test_the_manual_names_every_input_column_setting_command_and_public_name():
    for _, column, *cells in column_guide().rows():
        assert f"| `{column}` | {' | '.join(cells)} |" in PAGES["tables.md"]
    assert all(
        schema.description in PAGES["tables.md"] for schema in crossdock_core.schemas.values()
    )
    commands = [command.callback.__name__.replace("_", "-") for command in app.registered_commands]
    for name in (*Settings.model_fields, *commands):
        assert re.search(rf"`{name}[` ]", PAGES["commands.md"]), name
    for name in crossdock_core.__all__:
        assert f"`{name}" in PAGES["python.md"] and getattr(crossdock_core, name)


def test_the_manual_lists_the_columns_that_the_views_have(site):
    def columns(relation):
        with psycopg.connect(site.url) as connection:
            return [
                column.name
                for column in connection.execute(f"select * from {relation}").description
            ]

    for page, schema, count in (("erp.md", "erp", 6), ("tables.md", "crossdock", 10)):
        text = PAGES[page].partition("### `current_policies`")[0]
        rows = re.findall(r"^\| `(\w+)` \| (`.*`) \|$", text, re.M)
        assert len(rows) == count
        for relation, listed in rows:
            assert re.findall(r"`(\w+)`", listed) == columns(f"{schema}.{relation}")
    policies = PAGES["tables.md"].partition("### `current_policies`")[2]
    assert all(f"`{name}`" in policies for name in columns("crossdock.current_policies"))


def test_the_sql_for_an_erp_takes_an_order_from_released_to_received(site):
    site.load(tiny()).plan(auto_release=True)
    fetch, *steps = map(sqlalchemy.text, blocks("erp.md", "sql"))
    engine = sqlalchemy.create_engine(
        "postgresql+psycopg://",
        creator=lambda: psycopg.connect(site.url),
        poolclass=sqlalchemy.NullPool,
    )
    with engine.begin() as erp:
        line = {**erp.execute(fetch).mappings().one(), "due_date": day(2), "received_on": day(2)}
        answers = [erp.execute(step, line).all()[-1][-1] for step in steps]
        assert answers == ["accepted", "accepted", "accepted", 20, "received"]
        assert not erp.execute(fetch).all()


def test_the_manuals_python_and_settings_work(tmp_path, monkeypatch):
    for page in ("python.md", "fresh.md", "buying.md"):
        [example] = blocks(page, "python")
        exec(example, {})
    monkeypatch.chdir(tmp_path)
    for settings in blocks("your-data.md", "toml"):
        (tmp_path / "crossdock.toml").write_text(settings)
        assert load_settings().inputs


def test_links_lead_somewhere():
    for name, text in PAGES.items():
        folder = ROOT if name == "README.md" else ROOT / "docs"
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = folder / (path or name)
            assert target.exists(), (name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                assert anchor in [
                    re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
                ]


def test_every_folder_of_source_is_packaged():
    packages = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"][
        "packages"
    ]
    assert {module.rpartition(".")[0] for module in MODULES} <= set(packages)

"""Among settings, flags win over `CROSSDOCK_*` variables, and those over `crossdock.toml`."""

import difflib
import os
import re
import tomllib
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SecretStr,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from crossdock_core.dates import is_timezone
from crossdock_core.errors import UsageError

PREFIX = "CROSSDOCK_"
CONFIG_VARIABLE = "CROSSDOCK_CONFIG"
# The paper plans so, and so did every run that recorded no choice.
OLDER_RULES: dict[str, Any] = {"forecast": "average", "share_trucks": False}
CONFIG_NAME = "crossdock.toml"
GroupBy = Literal["family", "region", "family,region", "warehouse"]
SchedulePolicy = Literal["common", "tailored"]
Period = Literal["day", "week", "month"]
ForecastKind = Literal["auto", "average"]
Constant = bool | int | float | date | str
# Kubernetes describes every service in such variables, and one may be called crossdock-something.
_OF_A_SERVICE = re.compile(r"(_SERVICE_(HOST|PORT\w*)|_PORT_\d+_\w+)=|_PORT=(tcp|udp|sctp)://")
_FOR_FILES = ("sheet", "fill_down", "across", "skip", "spellings", "negative", "latest", "updates")
_STRICT = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class FileOptions(BaseModel):
    """These options say how to read a file, where the file itself cannot."""

    model_config = _STRICT
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    encoding: str | None = None
    sales_period: Period | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"\0\0\0\0".decode(name or "utf-8", "ignore")
        except LookupError:
            raise ValueError("not an encoding; try cp1252 or utf-8") from None
        return name


class Mapping(FileOptions):
    """A mapping says where one input comes from, and what its columns are called there."""

    table: str | None = None
    query: str | None = None
    file: str | list[str] | None = None
    columns: dict[str, str] = {}
    constants: dict[str, Constant] = {}
    sheet: str | None = None
    where: dict[str, Constant | list[Constant]] = {}
    unless: dict[str, Constant | list[Constant]] = {}
    sum: bool = False
    fill_down: list[str] = []
    across: Literal["item_id", "store_id"] | None = None
    skip: list[str] = []
    spellings: dict[str, str] = {}
    negative: bool = False
    latest: bool = False
    updates: bool = False

    @property
    def files(self) -> list[str]:
        return [self.file] if isinstance(self.file, str) else self.file or []

    @property
    def conditions(self) -> list[tuple[str, list[str], bool]]:
        """List each column of `where` and `unless`, its trimmed values, and whether they stay."""
        return [
            (
                name,
                [str(v).strip() for v in (values if isinstance(values, list) else [values])],
                stay,
            )
            for rules, stay in ((self.where, True), (self.unless, False))
            for name, values in rules.items()
        ]

    @property
    def is_in_database(self) -> bool:
        return bool(self.table or self.query)


class Rules(BaseModel):
    """These are the settings that shape a plan. Each run records them."""

    model_config = _STRICT
    by: GroupBy = "family"
    policy: SchedulePolicy = "common"
    forecast: ForecastKind = "auto"
    share_trucks: bool = True
    compare: bool = False
    level_days: bool = False
    horizon_days: Annotated[int, Field(ge=0, le=3650)] = 14
    history_days: Annotated[int, Field(ge=1, le=3650)] = 56
    switch_saving: Annotated[float, Field(ge=0, le=1)] = 0.005
    fill_rate: Annotated[float, Field(ge=0, le=0.9999)] | None = None
    missing_stock: Literal["unknown", "zero"] = "unknown"
    receipts: Literal["optional", "expected"] = "optional"
    jump_factor: Annotated[float, Field(ge=0)] = 2
    timezone: str = "UTC"
    release_fence_days: Annotated[int, Field(ge=0, le=365)] = 0

    @property
    def tailors(self) -> bool:
        return self.policy == "tailored" or self.compare

    @field_validator("by", mode="before")
    @classmethod
    def _either_order(cls, by: object) -> object:
        return ",".join(sorted(by.replace(" ", "").split(","))) if isinstance(by, str) else by

    @field_validator("jump_factor")
    @classmethod
    def _off_or_above_one(cls, factor: float) -> float:
        if 0 < factor <= 1:
            raise ValueError("must be above 1, or 0 to turn the guard off")
        return factor

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        if not is_timezone(name):
            raise ValueError("not a time zone; use a name such as Europe/Paris")
        return name


class Settings(Rules, FileOptions):
    database_url: SecretStr | None = None
    source_url: SecretStr | None = None
    home: Path = Path("~/.crossdock")
    auto_release: bool = False
    keep_days: Annotated[int, Field(ge=1, le=36500)] = 30
    nightly_cron: str = "0 2 * * *"
    settle_seconds: Annotated[float, Field(gt=0)] = 5
    poll_seconds: Annotated[float, Field(gt=0)] = 300
    stale_hours: Annotated[float, Field(gt=0)] = 26
    prefect_port: Annotated[int, Field(ge=1, le=65535)] = 4200
    notification_block: str | None = None
    report_path: Path | None = None
    dask_address: str | None = None
    dask_batches: Annotated[int, Field(ge=1)] | None = None
    parallel_batches: Annotated[int, Field(ge=1)] = 2
    batch_pairs: Annotated[int, Field(ge=1)] = 400_000
    inputs: dict[str, Mapping] = {}

    @field_validator("inputs")
    @classmethod
    def _known_names(
        cls, inputs: dict[str, Mapping], earlier: ValidationInfo
    ) -> dict[str, Mapping]:
        from crossdock_core.inputs.tables import TABLES

        for name, mapping in inputs.items():
            if name not in TABLES:
                raise ValueError(f"there is no input {name!r}; choose from {', '.join(TABLES)}")
            known = TABLES[name].dtypes.names()
            if unknown := sorted({*mapping.columns, *mapping.constants} - set(known)):
                raise ValueError(
                    f"{name} has no column {unknown[0]!r}. Put our name first and yours second; "
                    f"ours are {', '.join(known)}"
                )
            if twice := sorted(mapping.columns.keys() & mapping.constants.keys()):
                raise ValueError(f"{name}.{twice[0]} is both a column and a constant; keep one")
            if sum(map(bool, (mapping.table, mapping.query, mapping.file))) > 1:
                raise ValueError(f"{name} takes only one of table, query and file")
            if mapping.sum and not TABLES[name].amount:
                raise ValueError(f"{name} has no quantity to add up; remove sum")
            if mapping.sales_period and name != "sales":
                raise ValueError(f"sales_period is for sales, and not for {name}")
            for key in _FOR_FILES if mapping.is_in_database else ():
                if getattr(mapping, key):
                    raise ValueError(f"{name} is in a database, and {key} is only for files")
            if (mapping.negative or mapping.across) and name != "sales":
                raise ValueError(f"negative and across are for sales, and not for {name}")
            if mapping.updates and not TABLES[name].key:
                raise ValueError(f"{name} has no key to update by; remove updates")
        if (sales := inputs.get("sales")) and not sales.sales_period:
            period = {"sales_period": earlier.data.get("sales_period")}
            inputs = inputs | {"sales": sales.model_copy(update=period)}
        return inputs

    @property
    def mapped_inputs(self) -> list[str]:
        """These inputs are read from the user's own tables or queries."""
        return [name for name, mapping in self.inputs.items() if mapping.is_in_database]

    def rules(self, published: dict[str, Any] | None = None) -> Rules:
        """Return the rules. The published plan's way of planning lasts until another is chosen."""
        chosen = self.model_dump(include=set(Rules.model_fields) & self.model_fields_set)
        lasting = {}
        if published:
            lasting = {name: published[name] for name in ("by", "policy")}
            lasting |= {name: published.get(name, old) for name, old in OLDER_RULES.items()}
        return Rules.model_validate(lasting | chosen)

    def rules_without_database(self, previous: Rules | None) -> Rules:
        """Return the rules for `solve`. Without a horizon, its defaults are the paper's."""
        rules = self.rules(previous.model_dump() if previous else None)
        if previous and previous.horizon_days:
            return rules
        usual = dict(Rules()) if rules.horizon_days else OLDER_RULES
        unset = OLDER_RULES.keys() - self.model_fields_set
        return rules.model_copy(update={name: usual[name] for name in unset})


def config_path() -> Path:
    return Path(os.environ.get(CONFIG_VARIABLE) or CONFIG_NAME)


def load_settings(*folders: Path, **flags: Any) -> Settings:
    """Return the settings in force here. A flag that is None was not given.

    An input with no mapping takes the one in the `crossdock.toml` of the `folders` being read.
    """
    given = {name: value for name, value in flags.items() if value is not None}
    variables = _from_environment()
    path, file = config_path(), _from_file(config_path())
    for beside in (folder / CONFIG_NAME for folder in folders):
        if beside.is_file() and isinstance(theirs := _from_file(beside).get("inputs"), dict):
            path, ours = path if file else beside, file.get("inputs", {})
            file["inputs"] = theirs | ours if isinstance(ours, dict) else ours
    try:
        return Settings.model_validate(file | variables | given)
    except ValidationError as error:
        origins = {name: PREFIX + name.upper() for name in variables}
        origins |= {name: "--" + name.replace("_", "-") for name in given}
        raise UsageError(explain_invalid(error, origins, f"{path}: ")) from None


def explain_invalid(error: ValidationError, origins: dict[str, str], prefix: str = "") -> str:
    """Return a line for each bad setting. Pydantic's own text would repeat a password."""
    lines = []
    for problem in error.errors():
        key = ".".join(map(str, problem["loc"]))
        reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
        if problem["type"] == "extra_forbidden":
            known = [*Settings.model_fields, *Mapping.model_fields]
            close = difflib.get_close_matches(str(problem["loc"][-1]), known, n=1)
            reason = "no such setting; " + (f"did you mean {close[0]}?" if close else "remove it")
        lines.append(f"{origins.get(key, prefix + key)}: {reason}")
    return "\n".join(lines)


def _from_file(path: Path) -> dict[str, Any]:
    if not path.exists() and not os.environ.get(CONFIG_VARIABLE):
        return {}
    try:
        content = path.read_bytes()
        is_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except UnicodeError:
        raise UsageError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (OSError, tomllib.TOMLDecodeError) as error:
        raise UsageError(f"Cannot read {path}: {error}.") from None


def _from_environment() -> dict[str, str]:
    known = [name for name in Settings.model_fields if name != "inputs"]
    found = {}
    for variable, value in os.environ.items():
        name = variable.removeprefix(PREFIX).lower()
        if (
            not variable.startswith(PREFIX)
            or not value
            or _OF_A_SERVICE.search(f"{variable}={value}")
        ):
            continue
        if name in known:
            found[name] = value
        # Others may share the prefix, so only typos are errors.
        elif not name.endswith(("_port", "_host")) and (
            close := difflib.get_close_matches(name, known, n=1, cutoff=0.7)
        ):
            raise UsageError(
                f"{variable}: no such setting; did you mean {PREFIX}{close[0].upper()}?"
            )
    return found

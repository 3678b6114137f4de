"""The one validated set of options behind the command line, the config file and the Python API."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any, Literal

from grayalp._errors import UsageError
from grayalp._options.declare import flag, option, refuse_unknown
from grayalp._options.inputs import InputOptions

EPSILON_RANGE = (0.001, 50.0)
MAX_COUNT = 10**12
MAX_BOUND = 10**6
MAX_SHARDS = 1 << 14
MECHANISMS = ("projection", "threshold", "laplace")


@dataclass(frozen=True, kw_only=True)
class Settings(InputOptions):
    """Every option of a build but its inputs and output. docs/reference.md describes each."""

    epsilon: float = option(
        MISSING,
        "noise",
        "number",
        "E",
        "The whole privacy cost, 0.001 to 50.",
        limits=EPSILON_RANGE,
    )
    max_contributions: int | Literal["auto"] | None = option(
        None,
        "noise",
        "whole",
        "N|auto",
        "Records kept for each unit.",
        limits=(1, MAX_BOUND),
        choices=("auto",),
    )
    max_per_key: int | None = option(
        None,
        "noise",
        "whole",
        "N",
        "Records kept for each unit and key; 1 counts distinct units.",
        limits=(1, MAX_BOUND),
    )
    max_count: int = option(
        10**9,
        "noise",
        "whole",
        "N",
        "Larger counts are clamped. Default: 1e9.",
        limits=(1, MAX_COUNT),
    )
    mechanism: str = option(
        "projection",
        "noise",
        "text",
        "",
        "Default: projection, the paper's. laplace has under half its error.",
        choices=MECHANISMS,
    )
    code: str | None = option(
        None,
        "noise",
        "text",
        "",
        "Default: expander.",
        choices=("expander", "polar", "unary"),
    )
    construction: str | None = option(
        None, "noise", "text", "", "Default: linear.", choices=("linear", "general")
    )
    top_keys: bool = option(False, "noise", "switch", "", "Also publish frequent keys by name.")
    delta: float | None = option(
        None, "noise", "number", "D", "The δ that --top-keys spends.", limits=(1e-20, 0.01)
    )
    # Past a load of 0.1, collisions push the decoder toward gross errors.
    load: float = option(
        0.03,
        "noise",
        "number",
        "F",
        "Higher is smaller, less accurate. Default: 0.03.",
        limits=(0.001, 0.1),
    )
    shards: int = option(
        64, "noise", "whole", "N", "The job's width. Default: 64.", limits=(1, MAX_SHARDS)
    )
    ledger: str | None = option(
        None, "publishing", "path", "FILE", "Record the release in this local file."
    )
    budget: float | None = option(
        None,
        "publishing",
        "number",
        "E",
        "Refuse to take the ledger past this ε.",
        limits=(EPSILON_RANGE[0], 1e6),
    )
    staging: str | None = option(
        None, "publishing", "path", "FOLDER", "For private files. Default: beside the output."
    )
    overwrite: bool = option(False, "publishing", "switch", "", "Replace an existing output.")

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        """From keyword options, of which None means not given."""
        refuse_unknown(options, [field.name for field in fields(cls)])
        given = {name: value for name, value in options.items() if value is not None}
        if "epsilon" not in given:
            raise UsageError(
                "--epsilon is required: it is the whole privacy cost of the release. "
                "`grayalp plan` shows the error that each value gives."
            )
        return cls(**given)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.privacy_unit is None:
            for name in ("max_contributions", "max_per_key"):
                if getattr(self, name) is not None:
                    raise UsageError(
                        f"{flag(name)} bounds each privacy unit, but none is named, so it would "
                        "protect nobody. Add --privacy-unit COLUMN."
                    )
        elif self.max_contributions is None:
            raise UsageError(
                "--privacy-unit needs a bound on each unit's records over all keys together. "
                "Add --max-contributions N, or auto."
            )
        if self.top_keys and self.delta is None:
            raise UsageError(
                "--top-keys publishes names, which pure ε cannot cover. Add --delta D, far below "
                "one over the number of people, such as 1e-9."
            )
        if self.delta is not None and not self.top_keys:
            raise UsageError("--delta is spent only on names. Add --top-keys, or drop --delta.")
        if (self.ledger is None) != (self.budget is None):
            raise UsageError(
                "--ledger FILE and --budget E go together: the file records what has been spent "
                "of the budget. Give both, or neither."
            )
        if self.mechanism == "laplace" and (self.code or self.construction):
            unused = flag("code" if self.code else "construction")
            raise UsageError(
                f"{unused} does not apply to --mechanism laplace, which uses no code. Drop it."
            )
        if self.code == "unary" and self.construction == "general":
            raise UsageError("--code unary has no construction to choose. Drop --construction.")

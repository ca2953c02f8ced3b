"""A study's comparisons in words: what was found, what limits that, and the methods."""

from collections.abc import Iterator, Mapping
from importlib.metadata import version
from statistics import median
from typing import Any

from swarmscope.core.language import _, ngettext
from swarmscope.offline.pages.page import Rows
from swarmscope.offline.report.season.figures import label_of

_SHOWN_P = 0.05
_FEW_EVENINGS = 4  # in a group. With fewer, the interval is several times the evenings' own spread.


def worded(rows: Rows) -> list[dict[str, Any]]:
    return [{**row, "measure": label_of(row["measure"])} for row in rows]


def sentences(rows: Rows) -> list[str]:
    """A sentence for each significant difference of one factor, the smallest p first."""
    tested = sorted((row for row in rows if row["p"] is not None), key=lambda row: row["p"])
    shown = [_sentence(row) for row in tested if row["adjusted_p"] < _SHOWN_P]
    if tested and not shown:
        return [_("No difference was shown. The intervals say how large one could still be.")]
    return shown


def _sentence(row: Mapping[str, Any]) -> str:
    return _(
        "{measure}: {second_mean:.3g} for {second} ({second_evenings} evenings) against {first_mean:.3g} for "
        "{first} ({first_evenings} evenings). The difference is {difference:.3g} (95% CI {low:.3g} to "
        "{high:.3g}, adjusted p = {adjusted_p:.2g}).",
        **{**row, "measure": label_of(row["measure"])},
    )


def cautions(rows: Rows) -> Iterator[str]:
    """Cautions about one factor's comparisons: confounding, and too few evenings."""
    for other in dict.fromkeys(name for row in rows for name in row["confounded_with"].split(", ") if name):
        yield _(
            "{factor} is confounded with {other}: the two change together, so a difference may be due to "
            "either.",
            factor=rows[0]["by"],
            other=other,
        )
    evenings: dict[str, int] = {}
    for row in rows:
        for side in ("first", "second"):
            evenings[row[side]] = max(evenings.get(row[side], 0), row[f"{side}_evenings"])
    if few := [f"{group} ({count})" for group, count in evenings.items() if count < _FEW_EVENINGS]:
        yield _(
            "Too few evenings: {groups}. With one there is no test, and with two or three only a very large "
            "difference can show.",
            groups=", ".join(few),
        )


def methods_text(takes: Rows, comparisons: Rows) -> str:
    parts = [
        ngettext(
            "{count} recording from {evenings} was analysed with swarmscope {version}.",
            "{count} recordings from {evenings} were analysed with swarmscope {version}.",
            len(takes),
            evenings=ngettext("{count} evening", "{count} evenings", len({t["evening"] for t in takes})),
            version=version("swarmscope"),
        )
    ]
    if planted := [take for take in takes if take.get("recall") is not None]:
        recalls = [take["recall"] for take in planted]
        parts.append(
            _(
                "Simulated animals were planted in {count} of the recordings. The tracker found a median of "
                "{recall:.0%} of their positions in plain view (range {least:.0%} to {most:.0%}).",
                count=len(planted),
                recall=median(recalls),
                least=min(recalls),
                most=max(recalls),
            )
        )
    if comparisons:
        parts.append(
            _(
                "The evening was the replicate, and its recordings were averaged by their length. Groups "
                "were compared by linear models (statsmodels {version}) with HC2 standard errors and the "
                "degrees of freedom of Bell and McCaffrey (2002), and within evenings where they shared "
                "them. Matings were compared by quasi-Poisson regression, with the time recorded as the "
                "exposure. The false discovery rate was controlled over the main measures (Benjamini and "
                "Hochberg 1995).",
                version=version("statsmodels"),
            )
        )
    if others := {name for row in comparisons for name in row["adjusted_for"].split(", ") if name}:
        parts.append(
            _("Where the evenings sufficed, the models allowed for {names}.", names=", ".join(sorted(others)))
        )
    return " ".join(parts)
